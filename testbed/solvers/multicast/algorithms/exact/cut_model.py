"""The directed cut model, to which cuts are added only when a solution violates them.

A variable says that an arc carries exactly layers 0 to k. Every set of nodes that contains a
receiver but not the root must be entered by an arc with at least that receiver's layers.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from testbed.network.arcs import NONE, Flags, Floats, Ints
from testbed.solvers.core.budget import Budget
from testbed.solvers.core.milp import BASIC, Basis, LinearModel
from testbed.solvers.core.steiner.cut_separation import violated_cuts
from testbed.solvers.core.steiner.runner import KernelRunner
from testbed.solvers.multicast.algorithms.exact.dual_bounds import DualSolution

_IDLE_ROUNDS = 4  # a cut that has been slack for this many rounds is dropped
CUT_ROOM = 1_500_000  # array entries for the cuts of one round, summed over layers
# The search has usually found the best tree already, so HiGHS need only show that none is cheaper.
# Its own heuristics and its trial branchings would take much of that time.
_FOR_A_PROOF = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True)
class CutRound:
    """The result of solving the model once and adding the cuts that the solution violates.

    `settled` means that the solution was optimal and violated no cut, so no more rounds are needed.
    """

    bound: float
    usage: Floats | None = None  # by arc, from 0 to 1
    settled: bool = False


class CutModel:
    def __init__(self, dual: DualSolution, allowed: Flags, scale: float) -> None:
        """HiGHS sees costs divided by `scale`, because its tolerances are absolute."""
        self._dual, self._allowed, self._scale = dual, allowed, scale
        self._layer, self._arc = np.nonzero(allowed)
        self._variable = np.full(allowed.shape, NONE)
        self._variable[allowed] = np.arange(len(self._arc))
        self._cost = dual.demands[self._layer] * dual.steiner.cost[self._arc] / scale
        self._upper = np.ones(len(self._arc))
        self._rows, self._least = self._node_rows()
        self._fixed_rows = len(self._least)
        self._idle = np.zeros(self._fixed_rows, dtype=int)
        self._basis: Basis | None = None
        self._add_cuts(dual.cuts)

    def _node_rows(self) -> tuple[csr_array, Floats]:
        """At most one arc enters a node, which must forward the top layer unless it wants it."""
        arcs, own = self._dual.steiner.arcs, self._dual.layer
        nodes, every = len(own), np.arange(len(self._arc))
        tail, head = arcs.tail[self._arc], arcs.head[self._arc]
        passing = self._layer > own[head]
        onward = nodes * (1 + self._layer)
        needed = np.zeros(nodes * (1 + len(self._allowed)), dtype=bool)
        needed[head] = needed[(onward + head)[passing]] = True
        row = np.concatenate([head, (onward + head)[passing], onward + tail])
        column = np.concatenate([every, every[passing], every])
        sign = np.where(np.arange(len(row)) < len(row) - len(every), -1.0, 1.0)
        rows = coo_array((sign, (row, column)), (len(needed), len(every))).tocsr()
        return rows[needed], np.where(np.flatnonzero(needed) < nodes, -1.0, 0.0)

    def _add_cuts(self, record: Ints) -> None:
        cuts, at = {}, 0
        while at < len(record):
            layer, size = record[at : at + 2]
            variables = self._variable[layer:, record[at + 2 : at + 2 + size]]
            variables = np.sort(variables[variables != NONE])
            cuts[variables.tobytes()] = variables
            at += 2 + size
        if not cuts:
            return
        columns = np.concatenate(list(cuts.values()))
        starts = np.cumsum([0, *map(len, cuts.values())])
        rows = csr_array((np.ones(len(columns)), columns, starts), (len(cuts), len(self._arc)))
        self._rows = vstack([self._rows, rows], format="csr")
        self._least = np.append(self._least, np.ones(len(cuts)))
        self._idle = np.append(self._idle, np.zeros(len(cuts), dtype=int))
        if self._basis:
            self._basis = (
                self._basis[0],
                np.pad(self._basis[1], (0, len(cuts)), constant_values=BASIC),
            )

    def _model(self, integer: bool) -> LinearModel:
        model, rows = LinearModel(), self._rows.tocoo()
        model.variables(len(self._arc), self._cost, upper=self._upper, integer=integer)
        model.rows(len(self._least), rows.row, rows.col, rows.data, lower=self._least)
        return model

    def relax(self, runner: KernelRunner, budget: Budget, cutoff: float) -> CutRound:
        """Solve the linear relaxation, and fix to zero the variables that would exceed `cutoff`."""
        if not len(self._arc):
            return CutRound(np.inf, settled=True)
        options = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
        solution = self._model(False).solve(
            budget, options=options, basis=self._basis, keep_basis=True
        )
        if solution.row_duals is None or solution.values is None:
            return CutRound(solution.bound * self._scale)
        # Worked out from the duals, the bound does not depend on the solver's tolerances.
        prices = np.maximum(solution.row_duals, 0)
        reduced = self._cost - prices @ self._rows
        bound = float(prices @ self._least + np.minimum(reduced, 0) @ self._upper)
        self._upper[(reduced > 0) & ((bound + reduced) * self._scale > cutoff)] = 0
        if solution.basis:
            self._idle = np.where(solution.basis[1] == BASIC, self._idle + 1, 0)
            slack = self._rows @ solution.values > self._least + 1e-6
            kept = ~slack | (self._idle < _IDLE_ROUNDS)
            kept[: self._fixed_rows] = True
            self._rows, self._least, self._idle = (
                self._rows[kept],
                self._least[kept],
                self._idle[kept],
            )
            self._basis = solution.basis[0], solution.basis[1][kept]
        return self._separate(runner, bound, solution.values, True)

    def branch(self, runner: KernelRunner, budget: Budget, cutoff: float) -> CutRound:
        """Solve the integer model among the solutions that cost at most `cutoff`."""
        model = self._model(True)
        # With the cutoff as a constraint, "infeasible" means that no tree is this cheap.
        model.rows(1, 0, np.arange(len(self._arc)), self._cost, upper=cutoff / self._scale)
        solution = model.solve(budget, options=_FOR_A_PROOF)
        if solution.values is None:
            return CutRound(solution.bound * self._scale)
        return self._separate(
            runner, solution.bound, solution.values.round(), solution.status == "optimal"
        )

    def _separate(
        self, runner: KernelRunner, bound: float, values: Floats, optimal: bool
    ) -> CutRound:
        steiner, exactly = self._dual.steiner, np.zeros(self._allowed.shape)
        exactly[self._allowed] = values
        carried = np.cumsum(exactly[::-1], axis=0)[::-1].copy()
        record = np.empty(CUT_ROOM // len(carried), dtype=np.int64)
        arguments = steiner.root, steiner.terminals, self._dual.layer, record, runner.stop
        filled = runner(violated_cuts, steiner.arcs, carried, *arguments)
        self._add_cuts(record[:filled])
        settled = optimal and not filled and not runner.stop[0]
        return CutRound(bound * self._scale, carried[0].clip(0, 1), settled)
