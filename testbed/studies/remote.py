"""What runs inside a Dask worker: it keeps a sweep's files, and passes orders to a child process.

The child does the work, so a solver that crashes or holds the interpreter's lock does not take the
worker's heartbeat with it.
"""

import io
import shutil
import socket
import tempfile
import zipfile
from contextlib import nullcontext
from pathlib import Path

import distributed

from testbed.studies.inputs import mirrored
from testbed.studies.job import release
from testbed.studies.outcome import Outcome
from testbed.studies.process import WorkerProcess
from testbed.studies.workers import emulating_alone

_processes: dict[tuple[str, str], WorkerProcess] = {}  # by worker and sweep


def introduce() -> tuple[str, str]:
    """This machine's identity, which containers on one kernel share, and the testbed's release."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    return boot.read_text().strip() if boot.exists() else socket.gethostname(), release()


def keep(session: str, path: Path, offset: int, chunk: bytes) -> None:
    copy = mirrored(path, _home(distributed.get_worker(), session) / "inputs")
    copy.parent.mkdir(parents=True, exist_ok=True)
    with copy.open("r+b" if offset else "wb") as file:
        file.seek(offset)
        file.write(chunk)


def run(session: str, order: bytes, emulate: bool) -> tuple[Outcome, bytes | None]:
    """The outcome, and the run folder as a zip file if there is one."""
    worker = distributed.get_worker()
    home = _home(worker, session)
    home.mkdir(parents=True, exist_ok=True)
    process = _processes.setdefault((worker.address, session), WorkerProcess())
    with tempfile.TemporaryDirectory(dir=home, ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, "run")
        with emulating_alone() if emulate else nullcontext():
            outcome = process.run(order, home / "inputs", folder)
        return outcome, _packed(folder) if folder.is_dir() else None


def dismiss(session: str, dask_worker: distributed.Worker) -> None:
    """End a sweep's process, even in the middle of a point, and delete its files."""
    if process := _processes.pop((dask_worker.address, session), None):
        process.stop()
    shutil.rmtree(_home(dask_worker, session), ignore_errors=True)


def _home(worker: distributed.Worker, session: str) -> Path:
    return Path(worker.local_directory, f"testbed-{session}")


def _packed(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for file in filter(Path.is_file, sorted(folder.rglob("*"))):
            archive.write(file, file.relative_to(folder))
    return buffer.getvalue()
