"""`mtm-drop-add`: M-T-M followed by Cheng and Lin's drop-and-add procedure."""

from testbed.network.arcs import Tree
from testbed.solvers.core.steiner.drop_add import drop_and_add
from testbed.solvers.core.steiner.runner import KernelRunner
from testbed.solvers.multicast.algorithms.heuristics.modified_tm import mtm
from testbed.solvers.multicast.instance import SteinerProblem


def mtm_drop_add(steiner: SteinerProblem, runner: KernelRunner) -> Tree:
    return drop_add(steiner, runner, mtm(steiner, runner))


def drop_add(steiner: SteinerProblem, runner: KernelRunner, tree: Tree) -> Tree:
    problem = steiner.cost, steiner.root, steiner.demand, steiner.terminals
    return runner(drop_and_add, steiner.arcs, *problem, tree, runner.stop)
