"""Runs the points that a folder lacks. Sweeps, comparisons and reproductions all go through it."""

import errno
import math
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import cloudpickle

from testbed.emulation.options import Options
from testbed.errors import InputError
from testbed.pipeline import custom
from testbed.progress import Progress
from testbed.studies.job import Job, describe, jobs_for
from testbed.studies.outcome import Outcome
from testbed.studies.point import Point
from testbed.studies.results import Results, collect
from testbed.studies.store import Store, open_store
from testbed.studies.work import Order
from testbed.studies.workers import Workers, dispatch, local_workers

_ROOM_FOR_A_RUN = 64 << 20
_FAILURES_SHOWN = 10


@dataclass(frozen=True)
class Execution:
    """Where and how points run. None of it changes which points they are."""

    jobs: int | None = None  # solves at once on this machine; None: one for each core
    scheduler: str | None = None
    retry: bool = False  # run failed and degraded points again
    options: Options = field(default_factory=Options)

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError("jobs must be at least 1")
        if self.options.dilation is not None and not 1 <= self.options.dilation < math.inf:
            raise InputError(f"the dilation must be at least 1, not {self.options.dilation:g}")
        if self.jobs and self.scheduler:
            raise InputError("with a scheduler, each Dask worker takes one point: leave out jobs")


@contextmanager
def running(
    points: Iterable[Point],
    output: Path,
    command: str,
    how: Execution,
    progress: Progress,
    notes: Iterable[str] = (),
) -> Iterator[Results]:
    """Finish every point, and hold the folder while the caller writes its tables and report."""
    jobs = jobs_for(points)
    with open_store(output, command, {job.key for job in jobs}) as store:
        for note in notes:
            progress.note(f"Note: {note}")
        stored = store.keys()
        if how.retry:
            stored = {key for key in stored if not _worth_retrying(store.read(key))}
        # Emulations come last, so that no core stands idle while there are solves to do.
        left = sorted((job for job in jobs if job.key not in stored), key=lambda j: j.point.emulate)
        if stored:
            progress.note(f"{len(stored)} of {len(jobs)} points are already in {output}")
        if left:
            with _workers(how, progress) as workers:
                _run(left, store, workers, how.options, progress)
        yield collect(jobs, store)


def _worth_retrying(outcome: Outcome) -> bool:
    return outcome.failed or outcome.degraded


def _workers(how: Execution, progress: Progress) -> AbstractContextManager[Workers]:
    if how.scheduler is None:
        return local_workers(how.jobs)
    from testbed.studies.cluster import cluster_workers

    return cluster_workers(how.scheduler, progress)


def _run(
    jobs: Sequence[Job], store: Store, workers: Workers, options: Options, progress: Progress
) -> None:
    def prepare(job: Job) -> tuple[bytes, Path]:
        if job.point.emulate:
            store.check_room(_ROOM_FOR_A_RUN)
        return cloudpickle.dumps(Order(job, options, custom.REGISTERED)), store.scratch().absolute()

    failures = 0
    for emulate, verb in ((False, "Solving"), (True, "Streaming")):
        phase = [job for job in jobs if job.point.emulate == emulate]
        if not phase:
            continue
        clock = _Clock(len(phase), progress)
        with progress.step(f"{verb} {len(phase)} points", len(phase)) as advance:
            for job, outcome, folder in dispatch(phase, workers, prepare, progress):
                if _worth_retrying(outcome):
                    _blame_a_full_disk(store, outcome, emulate)
                    failures += 1
                    if failures <= _FAILURES_SHOWN:
                        why = outcome.standard["error" if outcome.failed else "reasons"]
                        what = "failed" if outcome.failed else "is degraded"
                        progress.note(f"{describe(job.point.labels)} {what}: {why}")
                if folder.is_dir():
                    outcome = replace(
                        outcome, standard=outcome.standard | {"run": f"runs/{job.key}"}
                    )
                store.save(job, outcome, folder)
                advance(1)
                clock.tick()


def _blame_a_full_disk(store: Store, outcome: Outcome, emulated: bool) -> None:
    """A point that ran out of room says nothing about its scenario, so it is not kept."""
    why = str(outcome.standard["error" if outcome.failed else "reasons"])
    if os.strerror(errno.ENOSPC) in why:
        raise OSError(errno.ENOSPC, f"in a worker: {why}")
    if emulated:
        store.check_room(1 << 20)


class _Clock:
    """Says now and then how far the work is, for logs, where no bar is drawn."""

    def __init__(self, total: int, progress: Progress) -> None:
        self._total, self._done, self._progress = total, 0, progress
        self._started = self._said = 0.0

    def tick(self) -> None:
        self._done += 1
        now = time.monotonic()
        if self._done == 1:  # the first point's time is mostly that of starting a worker
            self._started = self._said = now
        spent_s = now - self._started
        if now - self._said >= min(max(2.0, spent_s / 3), 300.0) and self._done < self._total:
            self._said = now
            left_s = spent_s / (self._done - 1) * (self._total - self._done)
            left = f"{left_s:.0f} s" if left_s < 120 else f"{left_s / 60:.0f} min"
            self._progress.note(f"{self._done} of {self._total} done, about {left} left")
