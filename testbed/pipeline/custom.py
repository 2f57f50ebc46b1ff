"""Users' own algorithms and plan files."""

from testbed.plan.model import Plan
from testbed.scenario.model import Scenario
from testbed.solvers.registry import family, solve


def algorithm_names(kind: str) -> list[str]:
    return list(family(kind).algorithms)


def solve_with(scenario: Scenario, algorithm: str | None = None) -> Plan:
    name = algorithm or scenario.algorithm
    return solve(scenario.problem, scenario.network, name, scenario.seed, scenario.time_limit_s)
