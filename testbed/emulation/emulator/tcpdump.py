"""Lets tcpdump start in a user namespace, which has one user and forbids changing groups.

tcpdump takes that user for root, and ends when it cannot become the user `tcpdump`. `-Z root` tells
it to stay as it is, but Debian 12's version still sets its groups, so that call is made to do
nothing. It gains no power by this. The file runs as a script, with the standard library alone.
"""

import contextlib
import ctypes
import os
import shlex
import shutil
import signal
import sys
from pathlib import Path

_ALLOW, _RETURN_ZERO = ctypes.c_uint32(0x7FFF0000), ctypes.c_uint32(0x00050000)


def write_wrapper(folder: Path) -> bool:
    """Put a `tcpdump` that works in a new folder, if one is needed. Returns whether it was."""
    program, groups = shutil.which("tcpdump"), Path("/proc/self/setgroups")
    if not program or not groups.exists() or groups.read_text().strip() != "deny":
        return False
    command = shlex.join([sys.executable, "-I", "-S", __file__, program, "-Z", "root"])
    folder.mkdir(exist_ok=True)
    (folder / "tcpdump").write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    (folder / "tcpdump").chmod(0o755)
    return True


def _skip_setgroups() -> None:
    """If this fails, a tcpdump that needed it says so itself."""
    with contextlib.suppress(OSError):
        seccomp = ctypes.CDLL("libseccomp.so.2")
        seccomp.seccomp_init.restype = ctypes.c_void_p
        rules = ctypes.c_void_p(seccomp.seccomp_init(_ALLOW))
        call = seccomp.seccomp_syscall_resolve_name(b"setgroups")
        seccomp.seccomp_rule_add_array(rules, _RETURN_ZERO, call, 0, None)
        seccomp.seccomp_load(rules)


if __name__ == "__main__":
    _skip_setgroups()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and would pass that on
    os.execv(sys.argv[1], sys.argv[1:])
