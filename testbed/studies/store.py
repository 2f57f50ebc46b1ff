"""The folder of a sweep, comparison or reproduction.

study.json       the format, and the command that made the folder
points/KEY.json  a finished point that was not streamed
runs/KEY/        a streamed point: an ordinary run folder, with point.json added
unfinished/      work under way, which the next start discards
results.csv, report.html

A point is finished by one rename, so whenever the process dies it is either whole or not there.
"""

import errno
import fcntl
import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from testbed.errors import InputError, MachineError
from testbed.files import give_to_caller, make_folder
from testbed.studies.job import Job
from testbed.studies.outcome import Outcome
from testbed.studies.rows import plain_row

FORMAT = 1
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class FolderTakenError(InputError):
    """The folder is for other work, and has not been touched."""


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._unfinished = path / "unfinished"
        self._numbers = itertools.count()

    def keys(self) -> set[str]:
        solved = {file.stem for file in self.path.glob("points/*.json")}
        return solved | {file.parent.name for file in self.path.glob("runs/*/point.json")}

    def read(self, key: str) -> Outcome:
        path = self.path / "runs" / key / "point.json"
        path = path if path.exists() else self.path / "points" / f"{key}.json"
        try:
            stored = json.loads(path.read_bytes())
            return Outcome(*(stored[name] for name in ("standard", "extra", "exit_code", "trace")))
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged; delete it to run that point again") from None

    def scratch(self) -> Path:
        """A path that is not in use, on the same file system as the results."""
        return self._unfinished / str(next(self._numbers))

    def save(self, job: Job, outcome: Outcome, run: Path) -> None:
        """Keep a point, in place of any earlier try at it. `run` is the folder it may have left."""
        stored = {"format": FORMAT, "labels": plain_row(job.point.labels), **asdict(outcome)}
        text = json.dumps(stored, allow_nan=False)
        record, folder = self.path / "points" / f"{job.key}.json", self.path / "runs" / job.key
        has_run = run.is_dir()
        if has_run:
            (run / "point.json").write_text(text)
            for file in filter(Path.is_file, run.rglob("*")):
                _flush(file)
        else:
            record.parent.mkdir(exist_ok=True)
            self.write(record, lambda path: path.write_text(text))
        if folder.exists():
            replaced = folder.rename(self.scratch())
            shutil.rmtree(replaced)
        if has_run:
            folder.parent.mkdir(exist_ok=True)
            run.rename(folder)
            record.unlink(missing_ok=True)

    def write(self, path: Path, writer: Callable[[Path], object]) -> None:
        """Let `writer` make a file elsewhere, and put it at `path` once it is whole."""
        draft = self.scratch().with_suffix(path.suffix)
        writer(draft)
        _flush(draft)
        draft.replace(path)

    def check_room(self, needed_bytes: int) -> None:
        if shutil.disk_usage(self.path).free < needed_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@contextmanager
def open_store(path: Path, command: str, keys: set[str]) -> Iterator[Store]:
    """Start a folder, or resume one whose points are all among `keys`. Others are left alone."""
    store = Store(path)
    try:
        with _locked(path):
            _check(store, command, keys)
            unfinished = path / "unfinished"
            shutil.rmtree(unfinished, ignore_errors=True)
            try:
                manifest = json.dumps({"format": FORMAT, "command": command}) + "\n"
                if not _has_manifest(path):
                    (path / "study.json").write_text(manifest)
                unfinished.mkdir(exist_ok=True)
                yield store
            finally:
                shutil.rmtree(unfinished, ignore_errors=True)
                for made in path.iterdir():
                    give_to_caller(made)
    except OSError as error:
        if error.errno not in _FULL:
            raise
        raise MachineError(
            f"the disk is full ({error.strerror}). The {len(store.keys())} finished points in "
            f"{path} are intact; make room and repeat the command to go on"
        ) from None


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        make_folder(path)
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        folder = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        if error.errno in _FULL:
            raise
        raise InputError(f"cannot use {path} as the output folder: {error.strerror}") from None
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing to {path}") from None
        except OSError:
            pass  # some network file systems cannot lock a folder
        yield
    finally:
        os.close(folder)


def _has_manifest(path: Path) -> bool:
    manifest = path / "study.json"
    return manifest.is_file() and manifest.stat().st_size > 0  # a full disk leaves it empty


def _check(store: Store, command: str, keys: set[str]) -> None:
    path = store.path
    if not _has_manifest(path):
        if {entry.name for entry in path.iterdir()} - {"study.json", "lost+found"}:
            raise FolderTakenError(
                f"{path} already holds other files; choose another output folder"
            )
        return
    try:
        manifest = json.loads((path / "study.json").read_bytes())
        found, made_by = manifest["format"], manifest["command"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path / 'study.json'} is damaged") from None
    if found != FORMAT:
        raise FolderTakenError(f"{path} has format {found}; this release reads {FORMAT}")
    if made_by != command:
        raise FolderTakenError(
            f'{path} holds the results of "{made_by}"; choose another output folder'
        )
    if strangers := store.keys() - keys:
        raise FolderTakenError(
            f"{path} holds {len(strangers)} results that are not part of this {command}: the "
            "scenario, a file that it uses, the values or the testbed's release have changed. "
            "Choose another output folder"
        )


def _flush(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
