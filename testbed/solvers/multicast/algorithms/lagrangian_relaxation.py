"""`lagrangian`: Cheng and Lin's Lagrangian relaxation.

A subgradient search adjusts the multipliers. Each iteration gives a lower bound, and builds a tree
with `mtm-drop-add` on link costs that the multipliers have changed.
"""

from dataclasses import dataclass, replace
from hashlib import sha1

import numpy as np

from testbed.errors import NoPlanError
from testbed.network.arcs import Tree
from testbed.network.model import Network
from testbed.plan.model import Plan
from testbed.solvers.core.budget import Budget
from testbed.solvers.core.steiner.runner import KernelRunner
from testbed.solvers.multicast.algorithms import limits, slow_links
from testbed.solvers.multicast.algorithms.heuristics import mtm, mtm_drop_add
from testbed.solvers.multicast.algorithms.heuristics.drop_add import drop_add
from testbed.solvers.multicast.algorithms.planning import (
    must_reroute,
    plan_within_limits,
    prepare_instance,
)
from testbed.solvers.multicast.algorithms.subproblems import Relaxation
from testbed.solvers.multicast.instance import SteinerProblem, round_up
from testbed.solvers.multicast.model import Multicast

_SMALLEST_STEP = 1e-3
_MOST_MULTIPLIERS = 20_000_000


@dataclass(frozen=True)
class StepSchedule:
    """The paper gives neither number."""

    iterations: int = 2000
    patience: int = 25  # iterations without a better bound, after which the step is halved


_USUAL_SCHEDULE = StepSchedule()


def lagrangian(
    problem: Multicast, network: Network, budget: Budget, schedule: StepSchedule = _USUAL_SCHEDULE
) -> Plan:
    instance = prepare_instance(problem, network)
    steiner_problems = instance.steiner_problems
    if (
        size := max(len(each.terminals) * len(each.cost) for each in steiner_problems)
    ) > _MOST_MULTIPLIERS:
        reason = f'the relaxation needs {size:,} multipliers, too many to hold; use "auto"'
        raise NoPlanError(reason, proven=False)
    found = [
        subgradient_search(steiner, budget.share(1 / (len(steiner_problems) - done)), schedule)
        for done, steiner in enumerate(steiner_problems)
    ]
    trees = [tree for tree, _ in found]
    if must_reroute(instance, limits.load_kbit(instance, trees)):  # the bound stays valid
        trees = slow_links.trees_within_rates(
            instance, lambda part: subgradient_search(part, budget, schedule)[0]
        )
    plan = plan_within_limits(instance, trees, sum(bound for _, bound in found))
    return replace(plan, notes=("the time limit was reached",)) if budget.expired else plan


def subgradient_search(
    steiner: SteinerProblem, budget: Budget, schedule: StepSchedule
) -> tuple[Tree, float]:
    """The best tree and lower bound of a subgradient search from multipliers of zero."""
    bound, factor, idle = 0.0, 2.0, 0
    tried: set[bytes] = set()  # small steps often give a tree again
    with KernelRunner(budget) as runner:
        relaxation = Relaxation(steiner, runner)
        best = mtm_drop_add(steiner, runner)
        value = steiner.value(best)
        for _ in range(schedule.iterations):
            if round_up(bound, steiner.unit) >= value or factor < _SMALLEST_STEP:
                break
            if (relaxed := relaxation.solve()) is None:
                break
            idle = 0 if relaxed.dual > bound else idle + 1
            bound = max(bound, relaxed.dual)
            if idle == schedule.patience:
                factor, idle = factor / 2, 0
            if budget.expired or not relaxation.step(relaxed, factor * (value - relaxed.dual)):
                break
            tree = mtm(steiner, runner, np.maximum(relaxation.net_cost, 0))
            if (digest := sha1(tree.tobytes()).digest()) in tried:
                continue
            tried.add(digest)
            tree = drop_add(steiner, runner, tree)  # on the true costs
            if (found := steiner.value(tree)) < value:
                best, value = tree, found
    return best, min(value, round_up(bound, steiner.unit))
