"""Decides which stored points can be reused, and says why the others must be run again."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from testbed.emulation.options import Options
from testbed.errors import MachineError
from testbed.studies.execution.conditions.environment import (
    Conditions,
    SoftwareWatch,
    differences,
    option_conditions,
    option_text,
)
from testbed.studies.execution.point_result import PointResult
from testbed.studies.execution.task import PointTask
from testbed.studies.execution.workers.pool import Worker

UNRECORDED = "they do not record the code and libraries that made them"
_REASONS_SHOWN = 5


class ReuseCheck:
    """Compares the conditions of stored points with those of the command that is running.

    `workers` is called only if a streamed point is stored, to ask about their machines.
    """

    def __init__(
        self, tasks: Sequence[PointTask], options: Options, workers: Callable[[], Sequence[Worker]]
    ) -> None:
        self._options, self._chosen, self._workers = options, option_conditions(options), workers
        engines = {None, *(task.point.engine for task in tasks)}
        if "simulation" in engines:  # for the checks
            engines.add("emulation")
        self._watches = {engine: SoftwareWatch(engine) for engine in engines}
        self._machines: dict[str, Conditions | MachineError] = {}

    def with_conditions(self, task: PointTask, result: PointResult) -> PointResult:
        """A new result with all its conditions. The worker has already added its machine's."""
        self._watches[task.point.engine].check()
        return replace(result, conditions=self._conditions(task) | result.conditions)

    def software_changes(self, stored: PointResult) -> list[str]:
        if not stored.conditions:
            return [UNRECORDED]
        return differences(stored.conditions, self._watches[None].conditions)

    def changes(self, task: PointTask, stored: PointResult) -> list[str]:
        """The reasons why the point might give another result now. With none, it is reused."""
        # Asking for the dilation that "auto" chose for the stored run is not a change.
        wanted = self._conditions(task)
        if wanted.get("--dilation") == option_text(stored.standard.get("dilation")) != "auto":
            del wanted["--dilation"]
        changes = differences(stored.conditions, wanted) if stored.conditions else [UNRECORDED]
        if changes or not task.point.emulate:
            return changes
        on_each = (differences(stored.conditions, one) for one in self._emulators)
        return min(on_each, key=len, default=[])

    def changes_on_any_machine(self, task: PointTask, stored: PointResult) -> list[str]:
        """As `changes`, whatever machine and emulation options the point was run with."""
        wanted = {**self._watches[task.point.engine].conditions, **task.conditions}
        return differences(stored.conditions, wanted)

    def cannot_emulate(self) -> MachineError | None:
        """Why not, if there are workers and none of them can."""
        answers = [self._emulator(worker) for worker in self._workers()]
        refusals = [answer for answer in answers if isinstance(answer, MachineError)]
        return refusals[0] if refusals and len(refusals) == len(answers) else None

    def emulating_workers(self) -> list[Worker]:
        """The workers that can emulate. Raises MachineError if there are only others."""
        if refusal := self.cannot_emulate():
            raise refusal
        return [one for one in self._workers() if not isinstance(self._emulator(one), MachineError)]

    def _emulator(self, worker: Worker) -> Conditions | MachineError:
        if worker.machine not in self._machines:
            try:
                self._machines[worker.machine] = worker.emulator(self._options)
            except MachineError as error:
                self._machines[worker.machine] = error
        return self._machines[worker.machine]

    def _conditions(self, task: PointTask) -> dict[str, str]:
        options = self._chosen if task.point.emulate else {}
        return {**self._watches[task.point.engine].conditions, **task.conditions, **options}

    @cached_property
    def _emulators(self) -> list[Conditions]:
        """The emulation conditions of each machine that can emulate.

        It is no error if none can, because a finished folder can still be read.
        """
        answers = map(self._emulator, self._workers())
        return [answer for answer in answers if not isinstance(answer, MachineError)]


def summarize_changes(changes: Sequence[Sequence[str]]) -> str:
    """The most common reasons for running points again, as one line."""
    counts = Counter(reason for reasons in changes for reason in reasons)
    shown = [reason for reason, _ in counts.most_common(_REASONS_SHOWN)]
    more = len(counts) - len(shown)
    return "; ".join(shown) + (f"; and {more} more" if more else "")
