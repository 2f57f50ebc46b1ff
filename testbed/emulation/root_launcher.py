"""Starts sandboxes as root for one command of an ordinary user, after sudo has asked once.

Calling sudo for each sandbox would not do. It closes the socket to the emulator, passes Ctrl-C to
the emulator in place of the command, and asks again in the middle of a long sweep.

    serve ADDRESS PID        as root: serve process PID and its descendants, until it ends
    run ADDRESS COMMAND...   as the user: stand in for COMMAND, which gets this process's files,
                             environment and Ctrl-C, and is killed if this process dies

It uses the standard library alone.
"""

import contextlib
import ctypes
import json
import os
import signal
import socket
import struct
import sys
import threading
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

# Names a folder in which the command writes. What root made there is given to the user afterwards.
FOLDER_VARIABLE = "TESTBED_SANDBOX_FOLDER"

_MOST_BYTES, _MOST_FILES = 1 << 20, 64
_INTERRUPT = b"interrupt"
_PIDFD_OPEN = 434  # the same on every architecture


def pidfd_open(pid: int) -> int:
    """A descriptor that becomes readable when the process ends.

    The Pythons of uv and conda are built for old kernels, and have no such function in `os`.
    """
    if (descriptor := ctypes.CDLL(None, use_errno=True).syscall(_PIDFD_OPEN, pid, 0)) < 0:
        raise OSError(number := ctypes.get_errno(), os.strerror(number))
    return int(descriptor)


def _new_socket() -> socket.socket:
    return socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)


def _peer(connection: socket.socket) -> tuple[int, int, int]:
    """The process, user and group ids of the other end, as the kernel knows them."""
    return struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))


def _descends_from(pid: int, ancestor: int) -> bool:
    while pid not in (ancestor, 0):
        pid = int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[1])
    return pid == ancestor


class Launcher:
    def __init__(self, command_pid: int, user: int) -> None:
        self._command_pid, self._user = command_pid, user
        self._started_for: dict[int, int] = {}  # by the process id of the stand-in

    def serve(self, listener: socket.socket, command_ended: int) -> None:
        while command_ended not in wait([listener, command_ended]):
            threading.Thread(target=self._answer, args=(listener.accept()[0],)).start()
        listener.close()

    def _answer(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            pid, user, group = _peer(connection)
            if user != self._user or not _descends_from(pid, self._command_pid):
                return
            data, files, _, _ = socket.recv_fds(connection, _MOST_BYTES, _MOST_FILES)
            request = json.loads(data)
            if "stand_in" in request:
                answer = self._started_for[request["stand_in"]]
            else:
                self._started_for[pid] = started = _spawn(request, files)
                answer = _follow(started, connection)
                if folder := request["environment"].get(FOLDER_VARIABLE):
                    _give(folder, user, group)
            connection.send(str(answer).encode())


def _spawn(request: dict[str, Any], files: list[int]) -> int:
    """Start the command with `files` under the numbers that they had in the stand-in."""
    import fcntl  # Windows has none, and loads this module

    numbers = request["numbers"]
    # Copies above every wanted number cannot be overwritten while the others are put in place.
    copies = [fcntl.fcntl(file, fcntl.F_DUPFD_CLOEXEC, max(numbers) + 1) for file in files]
    try:
        return os.posix_spawnp(
            "env",
            ["env", f"--chdir={request['folder']}", *request["command"]],
            request["environment"] | {"PYTHONDONTWRITEBYTECODE": "1"},  # it would be root's
            file_actions=[
                *((os.POSIX_SPAWN_CLOSE, file) for file in files),
                *((os.POSIX_SPAWN_DUP2, *pair) for pair in zip(copies, numbers, strict=True)),
            ],
            setpgroup=0,  # conda's Python refuses `setsid`
            setsigdef=(signal.SIGHUP, signal.SIGINT, signal.SIGPIPE, signal.SIGXFSZ),
        )
    finally:
        for file in (*files, *copies):
            os.close(file)


def _follow(pid: int, connection: socket.socket) -> int:
    """Pass on interrupts until the process ends. Returns its exit status, as a shell gives it."""
    ended = pidfd_open(pid)
    while ended not in wait([ended, connection]):
        with contextlib.suppress(OSError):
            if connection.recv(_MOST_BYTES) == _INTERRUPT:
                os.killpg(pid, signal.SIGINT)
                continue
        os.killpg(pid, signal.SIGKILL)
        break
    os.close(ended)
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    return code if code >= 0 else 128 - code


def _give(folder: str, user: int, group: int) -> None:
    for _, folders, files, parent in os.fwalk(folder):
        for name in (*folders, *files):
            with contextlib.suppress(OSError):  # it has gone, or a VM's shared folder refuses
                if os.lstat(name, dir_fd=parent).st_uid == 0:
                    os.chown(name, user, group, dir_fd=parent, follow_symlinks=False)


def serve(address: str, command_pid: int) -> None:
    """Listen, and then go on in the background, so that sudo ends and frees the terminal."""
    (listener := _new_socket()).bind(f"\0{address}")
    listener.listen()
    command_ended = pidfd_open(command_pid)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    if os.fork():
        return
    os.setsid()
    os.umask(0o022)  # the user reads the captures while they are written
    for number in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), number)
    Launcher(command_pid, int(os.environ["SUDO_UID"])).serve(listener, command_ended)


def _connect(address: str) -> socket.socket:
    (connection := _new_socket()).connect(f"\0{address}")
    if _peer(connection)[1] != 0:
        raise ConnectionRefusedError(f"{address} is not root's")
    return connection


def run(address: str, command: list[str]) -> int:
    inherited = [int(path.name) for path in Path("/proc/self/fd").iterdir() if path.exists()]
    request = {"command": command, "environment": dict(os.environ), "folder": str(Path.cwd())}
    with _connect(address) as connection:
        message = json.dumps(request | {"numbers": inherited}).encode()
        socket.send_fds(connection, [message], inherited)
        for number in inherited:
            if number > 2:  # so that the other end sees it close when the command dies
                os.close(number)
        signal.signal(signal.SIGINT, lambda *_: connection.send(_INTERRUPT))
        return int(connection.recv(_MOST_BYTES) or 1)


def started_for(address: str, stand_in: int) -> int:
    """The id of the process that was started for the stand-in with this id."""
    with _connect(address) as connection:
        connection.send(json.dumps({"stand_in": stand_in}).encode())
        return int(connection.recv(_MOST_BYTES))


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve(sys.argv[2], int(sys.argv[3]))
    else:
        sys.exit(run(sys.argv[2], sys.argv[3:]))
