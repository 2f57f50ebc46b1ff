"""Starts apps on os-ken, which has no manager command: `python -m controller_apps.launch APP...`"""

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import logging
import sys
from types import ModuleType
from typing import Any

from controller_apps.framework import NAME, App, app_manager, cfg, hub

OPENFLOW_PORT = 6653


class _RyuAlias(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Lets apps that were written for Ryu import `ryu.*` and get os-ken's modules."""

    def find_spec(self, name: str, *_: Any) -> Any:
        if name.partition(".")[0] != "ryu":
            return None
        return importlib.machinery.ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(NAME + module.__name__[3:])


def main(apps: list[str]) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(name)s %(message)s")
    if NAME != "ryu":
        sys.meta_path.insert(0, _RyuAlias())
        app_manager.RyuApp = App
    handshake = f"{NAME}.controller.ofp_handler"
    importlib.import_module(handshake)  # registers the port option
    # Without an explicit port the framework binds twice.
    cfg.CONF(args=["--ofp-tcp-listen-port", str(OPENFLOW_PORT)], default_config_files=[])
    manager = app_manager.AppManager.get_instance()
    for app in apps:
        if manager.load_app(app) is None:
            sys.exit(f"{app} holds no Ryu app")
    manager.load_apps([*apps, handshake])
    hub.joinall(manager.instantiate_apps(**manager.create_contexts()))


if __name__ == "__main__":
    main(sys.argv[1:])
