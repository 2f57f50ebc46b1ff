"""Folders that are slow to make, kept by a digest of all that they depend on."""

import fcntl
import hashlib
import json
import os
import pwd
import shutil
import tempfile
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

from testbed.files import cache_folder

_CHECKSUMS = "checksums.json"


def file_digest(path: Path) -> str:
    status = path.stat()
    return _digest(path, status.st_ino, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=1024)
def _digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cached(key: object, make: Callable[[Path], None]) -> Path:
    """The folder that `make` fills for this key, whose repr must say all about it.

    Processes that ask at once take turns, so one makes it and the others find it. An entry that
    was interrupted or has been damaged is made again.
    """
    entry = _root() / hashlib.sha256(repr(key).encode(errors="replace")).hexdigest()[:32]
    with entry.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _is_whole(entry):
            shutil.rmtree(entry, ignore_errors=True)
            entry.mkdir()
            try:
                make(entry)
            except BaseException:
                shutil.rmtree(entry, ignore_errors=True)
                raise
            checksums = {path.name: file_digest(path) for path in entry.iterdir()}
            (entry / _CHECKSUMS).write_text(json.dumps(checksums))
    return entry


def _is_whole(entry: Path) -> bool:
    try:
        checksums = json.loads((entry / _CHECKSUMS).read_text())
        return all(file_digest(entry / name) == digest for name, digest in checksums.items())
    except (OSError, ValueError):
        return False


def _root() -> Path:
    try:
        root = cache_folder().absolute() / "video"
        existing = next(path for path in (root, *root.parents) if path.exists())
        if os.geteuid() == 0 and existing.stat().st_uid != 0:
            # Under sudo, files of root's in the user's cache would break the user's later runs.
            root = Path(pwd.getpwuid(0).pw_dir, ".cache", *root.parts[-2:])
        root.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return Path(_stand_in().name)
    return root if os.access(root, os.W_OK) else Path(_stand_in().name)


@cache
def _stand_in() -> tempfile.TemporaryDirectory[str]:
    """Where there is no writable cache, one that lasts as long as this process."""
    return tempfile.TemporaryDirectory(prefix="testbed-cache-")
