"""The versions of Python and of the libraries that a run's numbers depend on."""

import contextlib
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version

_PACKAGES = "multicast-testbed", "av", "highspy", "networkx"
_EMULATOR = "mininet", "os-ken"


@cache
def library_versions(emulated: bool = True) -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES + (_EMULATOR if emulated else ()):
        with contextlib.suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
