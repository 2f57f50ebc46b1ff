"""Hands tasks to workers, on this machine or on many."""

import os
import queue
import sys
import tempfile
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Protocol

from testbed.emulation.options import Options
from testbed.errors import MachineError
from testbed.progress import Progress
from testbed.studies.execution.conditions.environment import Conditions, emulator
from testbed.studies.execution.point_result import PointResult
from testbed.studies.execution.task import PointTask, describe
from testbed.studies.execution.workers.process import WorkerProcess

TRIES = 3  # a point fails once this many workers have been lost while running it
_WAIT_FOR_WORKERS_S = 600.0  # how long to wait while there is no worker
_POLL_S = 0.5


class WorkerLostError(Exception):
    """The worker went away, and its task should go to another."""


class Worker(Protocol):
    machine: str

    def run(self, task: PointTask, request: bytes, folder: Path) -> PointResult:
        """Run the task, and put its run folder, if it has one, at `folder` on this machine."""

    def emulator(self, options: Options) -> Conditions:
        """Its machine's emulation conditions. Raises MachineError if it cannot emulate."""

    def stop(self) -> None: ...


Workers = Callable[[], Sequence[Worker]]  # returns the workers that are available now


class LocalWorker:
    machine = "this machine"

    def __init__(self) -> None:
        self._process = WorkerProcess()

    def run(self, task: PointTask, request: bytes, folder: Path) -> PointResult:
        with emulating_alone() if task.point.emulate else nullcontext():
            return self._process.run(request, None, folder)

    def emulator(self, options: Options) -> Conditions:
        return emulator(options)

    def stop(self) -> None:
        self._process.close()


@contextmanager
def local_workers(count: int | None) -> Iterator[Workers]:
    workers = [LocalWorker() for _ in range(count or _cores())]
    try:
        yield lambda: workers
    finally:
        for worker in workers:
            worker.stop()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # only Linux has it
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def emulating_alone() -> Iterator[None]:
    """Wait until none of this user's other sweeps is emulating on this machine."""
    if sys.platform != "linux":  # where the point will be refused
        yield
        return
    import fcntl

    path = Path(tempfile.gettempdir(), f"testbed-sweep-{os.getuid()}.lock")
    lock = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
    finally:
        os.close(lock)


def dispatch(
    tasks: Iterable[PointTask],
    workers: Workers,
    prepare: Callable[[PointTask], tuple[bytes, Path]],
    progress: Progress,
) -> Iterator[tuple[PointTask, PointResult, Path]]:
    """Yield each task once, as it finishes, with its result and its run folder.

    Tasks start in order, and an emulation has its machine to itself. `prepare` returns a task's
    pickled `WorkRequest`, and a new path for its run folder.
    """
    waiting = deque(tasks)
    busy: dict[Worker, tuple[PointTask, Path]] = {}
    done: queue.SimpleQueue[tuple[Worker, Path, PointResult | Exception]] = queue.SimpleQueue()
    losses: Counter[str] = Counter()
    last_had_workers = time.monotonic()

    def attempt(worker: Worker, task: PointTask, request: bytes, folder: Path) -> None:
        try:
            done.put((worker, folder, worker.run(task, request, folder)))
        except Exception as error:
            done.put((worker, folder, error))

    while waiting or busy:
        present = workers()
        if present:
            last_had_workers = time.monotonic()
        elif time.monotonic() - last_had_workers > _WAIT_FOR_WORKERS_S:
            raise MachineError(f"the scheduler has had no worker for {_WAIT_FOR_WORKERS_S:g} s")
        for worker in present:
            if waiting and worker not in busy and _may_start(waiting[0], worker, busy):
                task = waiting.popleft()
                request, folder = prepare(task)
                busy[worker] = task, folder
                arguments = worker, task, request, folder
                threading.Thread(target=attempt, args=arguments, daemon=True).start()
        for worker in busy.keys() - set(present):
            done.put((worker, busy[worker][1], WorkerLostError()))
        try:
            worker, folder, answer = done.get(timeout=_POLL_S)
        except queue.Empty:
            continue
        if worker not in busy or busy[worker][1] != folder:
            continue  # a late answer from an attempt that was abandoned
        task, _ = busy.pop(worker)
        if isinstance(answer, WorkerLostError):
            worker.stop()
            losses[task.key] += 1
            if losses[task.key] < TRIES:
                progress.note(f"lost a worker; {describe(task.point.labels)} goes to another")
                waiting.appendleft(task)
                continue
            answer = PointResult.failure(f"{TRIES} workers were lost while they had this point")
        if isinstance(answer, Exception):
            raise answer
        yield task, answer, folder


def _may_start(task: PointTask, worker: Worker, busy: dict[Worker, tuple[PointTask, Path]]) -> bool:
    beside = [other for peer, (other, _) in busy.items() if peer.machine == worker.machine]
    return not beside or not any(each.point.emulate for each in (task, *beside))
