"""Linear and mixed-integer models. This is the one place that touches HiGHS."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array

from testbed.errors import TestbedError
from testbed.solvers.budget import Budget


@dataclass(frozen=True)
class Solution:
    """`values` is None when no solution was found. `bound` is proven, and may be -inf."""

    status: Literal["optimal", "stopped", "infeasible"]
    values: NDArray[np.float64] | None
    objective: float
    bound: float
    row_duals: NDArray[np.float64] | None = None  # only for a linear model solved to the end


class Model:
    """Minimises a linear cost. Variables and rows are numbered in the order they are added."""

    def __init__(self) -> None:
        self.variable_count = 0
        self.row_count = 0
        self._columns: list[NDArray[np.float64]] = [np.empty((4, 0))]
        self._limits: list[NDArray[np.float64]] = [np.empty((2, 0))]
        self._entries: list[NDArray[np.float64]] = [np.empty((3, 0))]

    def variables(
        self,
        count: int,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        integer: bool = False,
    ) -> NDArray[np.int64]:
        self._columns.append(_stack(count, cost, lower, upper, integer))
        self.variable_count += count
        return np.arange(self.variable_count - count, self.variable_count)

    def rows(
        self,
        count: int,
        row: ArrayLike,
        variable: ArrayLike,
        coefficient: ArrayLike,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> NDArray[np.int64]:
        """Add `count` rows from sparse entries, whose `row` counts from 0 within this call."""
        row = np.asarray(row) + self.row_count
        self._entries.append(_stack(np.size(variable), row, variable, coefficient))
        self._limits.append(_stack(count, lower, upper))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def row(
        self, terms: Iterable[tuple[Any, float]], lower: float = -math.inf, upper: float = math.inf
    ) -> int:
        """Add one row from (variable, coefficient) pairs."""
        table = np.array(list(terms), dtype=float).reshape(-1, 2)
        return int(self.rows(1, 0, table[:, 0], table[:, 1], lower, upper)[0])

    def solve(
        self,
        budget: Budget,
        start: ArrayLike | None = None,
        relax: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> Solution:
        """Solve until proven or out of time. `relax` drops integrality; `options` go to HiGHS."""
        if budget.expired:
            return Solution("stopped", None, math.inf, -math.inf)
        highs = highspy.Highs()
        settings = {"output_flag": False, "mip_rel_gap": 0.0, "random_seed": budget.seed % 2**31}
        for name, value in {**settings, **(options or {})}.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name}={value!r}")
        integer = self._load(highs, relax)
        if start is not None:
            known = highspy.HighsSolution()
            known.col_value = np.asarray(start, dtype=float)
            highs.setSolution(known)
        highs.setOptionValue("time_limit", budget.remaining_s)

        def poll(event: Any) -> None:
            if budget.expired:
                event.interrupt()

        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            callback.subscribe(poll)
        highs.run()
        return _solution(highs, integer)

    def _load(self, highs: Any, relax: bool) -> bool:
        cost, lower, upper, integer = np.concatenate(self._columns, axis=1)
        row, variable, coefficient = np.concatenate(self._entries, axis=1)
        shape = self.row_count, self.variable_count
        matrix = coo_array((coefficient, (row.astype(int), variable.astype(int))), shape).tocsc()
        integer = integer.astype(np.int32) * (not relax)
        status = highs.passModel(
            self.variable_count,
            self.row_count,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost,
            lower,
            upper,
            *np.concatenate(self._limits, axis=1),
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            integer,
        )
        if status == highspy.HighsStatus.kError:
            raise TestbedError("HiGHS refuses the model; are some values extremely large?")
        return bool(integer.any())


def _stack(count: int, *values: ArrayLike) -> NDArray[np.float64]:
    table = np.empty((len(values), count))
    for line, value in zip(table, values, strict=True):
        line[:] = np.ravel(value)
    return table


def _solution(highs: Any, integer: bool) -> Solution:
    status, info, known = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status == known.kInfeasible:
        return Solution("infeasible", None, math.inf, math.inf)
    if status not in (known.kOptimal, known.kTimeLimit, known.kInterrupt, known.kSolutionLimit):
        raise TestbedError(f"HiGHS stopped with: {highs.modelStatusToString(status)}")
    optimal = status == known.kOptimal
    found = optimal or info.primal_solution_status == highspy.kSolutionStatusFeasible
    result = highs.getSolution()
    objective = info.objective_function_value if found else math.inf
    bound = info.mip_dual_bound if integer else -math.inf
    return Solution(
        "optimal" if optimal else "stopped",
        np.array(result.col_value) if found else None,
        objective,
        objective if optimal and not integer else bound,
        np.array(result.row_dual) if optimal and not integer else None,
    )
