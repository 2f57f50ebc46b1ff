"""Workers on a Dask cluster. Inputs go out and run folders come back through the scheduler.

Every task is pinned to the worker that `dispatch` chose for it. Left to itself, Dask would put
several emulations on one machine, and it does not know which workers have a point's files.
"""

import logging
import platform
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from testbed.emulation.options import Options
from testbed.errors import InputError, MachineError
from testbed.progress import Progress
from testbed.studies.execution.conditions.environment import (
    DISTRIBUTION,
    PYTHON,
    RELEASE,
    Conditions,
    differences,
    emulator,
    software,
)
from testbed.studies.execution.inputs import InputFile
from testbed.studies.execution.point_result import PointResult
from testbed.studies.execution.task import PointTask
from testbed.studies.execution.workers.packing import Unpacker
from testbed.studies.execution.workers.pool import WorkerLostError, Workers

try:
    import distributed

    from testbed.studies.execution.workers import dask_worker
except ImportError:
    raise MachineError(
        "--scheduler needs Dask; install it with: pip install 'multicast-testbed[cluster]'"
    ) from None

_CHUNK_BYTES = 8 << 20
_REFRESH_S = 1.0
_LOST = (CancelledError, distributed.KilledWorker, distributed.comm.CommClosedError)


class ClusterWorker:
    def __init__(
        self, client: Any, address: str, machine: str, sweep_id: str, unpacker: Unpacker
    ) -> None:
        self.machine, self._unpacker = machine, unpacker
        self._client, self._address, self._sweep_id = client, address, sweep_id
        self._sent: set[InputFile] = set()
        self._future: Any = None

    def run(self, task: PointTask, request: bytes, folder: Path) -> PointResult:
        for file in task.files:
            if file not in self._sent:
                self._send(file)
        inputs = [file.path for file in task.files]
        result: PointResult
        result, packed = self._call(
            dask_worker.run,
            self._sweep_id,
            request,
            inputs,
            task.point.emulate,
            self._unpacker.known_clips,
        )
        if packed:
            self._unpacker.unpack(packed, folder)
        return result

    def emulator(self, options: Options) -> Conditions:
        try:  # not as a task, which would wait behind another sweep's point
            answers = self._client.run(emulator, options, workers=[self._address])
            found: Conditions = answers[self._address]
        except (OSError, *_LOST) as error:
            raise MachineError(f"lost the worker at {self._address}: {error}") from None
        return found

    def stop(self) -> None:
        self._sent.clear()
        with suppress(OSError, *_LOST):
            if self._future is not None:
                self._future.cancel()

    def _send(self, file: InputFile) -> None:
        with file.path.open("rb") as source:
            offset = 0
            while (chunk := source.read(_CHUNK_BYTES)) or offset == 0:
                self._call(dask_worker.store_chunk, self._sweep_id, file.path, offset, chunk)
                offset += _CHUNK_BYTES
        self._sent.add(file)

    def _call(self, function: Any, *arguments: Any) -> Any:
        try:
            future = self._future = self._client.submit(
                function, *arguments, workers=[self._address], pure=False
            )
            return future.result()
        except _LOST:
            raise WorkerLostError from None
        except OSError as error:
            raise MachineError(f"the worker at {self._address} cannot go on: {error}") from None
        finally:
            self._future = None


class _WorkerList:
    """The scheduler's workers, which may join and leave at any time."""

    def __init__(self, client: Any, progress: Progress, unpacker: Unpacker) -> None:
        self._client, self._progress, self._unpacker = client, progress, unpacker
        self.sweep_id = uuid.uuid4().hex
        self.known: dict[str, ClusterWorker] = {}
        self._software = software("emulation")
        self._asked = -_REFRESH_S
        self._waiting = False

    def __call__(self) -> Sequence[ClusterWorker]:
        if time.monotonic() - self._asked >= _REFRESH_S:
            self._refresh()
            self._asked = time.monotonic()
        return list(self.known.values())

    def _refresh(self) -> None:
        try:
            if self._client.status != "running":
                raise OSError("the connection is closed")
            addresses = self._client.nthreads()
            new = [address for address in addresses if address not in self.known]
            machines = self._check_software(new)
        except (OSError, *_LOST) as error:
            raise MachineError(
                f"lost the scheduler ({error}). Finished points are kept; repeat the command to "
                "go on"
            ) from None
        self.known = {address: self.known[address] for address in addresses if address not in new}
        for address, machine in machines.items():
            self.known[address] = ClusterWorker(
                self._client, address, machine, self.sweep_id, self._unpacker
            )
        if not self.known and not self._waiting:
            self._progress.note("the scheduler has no workers; waiting for one")
        self._waiting = not self.known

    def _check_software(self, addresses: Sequence[str]) -> dict[str, str]:
        """Refuse any worker whose software differs from ours, and return each one's machine.

        The first two checks use only the standard library, so they work with any Python.
        """
        for address, python in self._answers(platform.python_version, addresses):
            self._require(address, {PYTHON: ".".join(python.split(".")[:2])})
        for address, release in self._answers(metadata.version, addresses, DISTRIBUTION):
            self._require(address, {RELEASE: release})
        machines = {}
        for address, (machine, theirs) in self._answers(dask_worker.identify, addresses):
            self._require(address, theirs)
            machines[address] = machine
        return machines

    def _answers(
        self, function: Any, addresses: Sequence[str], *arguments: Any
    ) -> Iterator[tuple[str, Any]]:
        for address, answer in self._ask(function, addresses, *arguments).items():
            if isinstance(answer, OSError):
                continue  # the worker is shutting down
            if isinstance(answer, Exception) and "No module named 'testbed." in str(answer):
                raise self._refusal(address, "its testbed is an older one")
            if isinstance(answer, Exception):
                raise self._refusal(address, f"it cannot load the testbed ({answer})")
            yield address, answer

    def _require(self, address: str, theirs: Conditions) -> None:
        if found := differences(self._software, theirs):
            raise self._refusal(address, "; ".join(found))

    def _refusal(self, address: str, reason: str) -> MachineError:
        workers = self._client.sync(self._client.scheduler.identity)["workers"]
        given = workers.get(address, {}).get("name", address)
        name = "" if given == address else f'"{given}" '
        return MachineError(
            f"the worker {name}at {address} is refused: {reason}. Give it the same Python, "
            "testbed and libraries as this machine, or stop it"
        )

    def _ask(self, function: Any, addresses: Sequence[str], *arguments: Any) -> dict[str, Any]:
        if not addresses:
            return {}
        return dict(self._client.run(function, *arguments, workers=addresses, on_error="return"))

    def clean_up(self) -> None:
        with suppress(OSError, *_LOST):
            if self._client.status == "running":
                self._ask(dask_worker.clean_up, list(self._client.nthreads()), self.sweep_id)


def _connect(address: str) -> Any:
    """A Dask client. Its TLS certificates come from Dask's own configuration."""
    # Check the address first: a Client that rejects its address hangs when garbage-collected.
    try:
        scheme, _ = distributed.comm.parse_address(address)
        distributed.comm.get_address_host_port(address)
        security = distributed.Security()
        tls = security.get_connection_args("client")["ssl_context"]
    except (ValueError, OSError) as error:
        reason = f"{error}. Write it like tls://HOST:8786, and check Dask's configuration"
        raise InputError(f'cannot use the scheduler "{address}": {reason}') from None
    if (scheme == "tls" and tls is None) or (scheme == "tcp" and security.require_encryption):
        has = "names no certificates" if tls is None else "requires a tls:// address"
        raise InputError(f'cannot use the scheduler "{address}": Dask\'s configuration {has}')
    try:
        return distributed.Client(address, timeout=10, security=security, set_as_default=False)
    except OSError as error:
        raise MachineError(f"cannot reach the scheduler at {address}: {error}") from None


@contextmanager
def cluster_workers(address: str, progress: Progress) -> Iterator[Workers]:
    client = _connect(address)
    shelf = tempfile.TemporaryDirectory(prefix="testbed-", ignore_cleanup_errors=True)
    workers = _WorkerList(client, progress, Unpacker(Path(shelf.name)))
    # The client logs a traceback for a lost connection, which _WorkerList reports in one line.
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        yield workers
    finally:
        # A worker that no longer answers must not keep the results from being written.
        cleaning = threading.Thread(target=workers.clean_up, daemon=True)
        cleaning.start()
        cleaning.join(5)
        client.close()
        shelf.cleanup()
        log.disabled = was_disabled
