"""Times the overlay algorithms against their targets: the slowest of three seeds each.

Usage: bench_overlay.py. Times cover solving and checking the plan, but not loading the scenario.
"""

import resource
import time

import psutil

from testbed.errors import NoPlanError
from testbed.scenario.load import load_scenario
from testbed.solvers.registry import solve
from testbed.studies.papers.overlay import scenario

SEEDS = 3
BOTH_BOUNDS = scenario("client-server", 30, 500, max_delay="1.1x", max_variation="33.3333%")
PEERS = scenario("peer-to-peer", 50, 400, max_delay="1.1x")
CASES = [
    ("scap-dv-a", scenario("client-server", 30, 500, max_delay="1x", minimize="variation"), 0.5),
    ("scap-dvmc-h", BOTH_BOUNDS, 2),
    ("exact", BOTH_BOUNDS, 30),
    ("cap-dvr-h", PEERS, 2),
    ("exact", PEERS, None),
    ("exact", scenario("server-selection", 50, 10_000, max_delay="1.1x"), 10),
]


def measure(algorithm: str, source: dict, target_s: float | None) -> None:
    results, seed = [], 0
    while len(results) < SEEDS:
        loaded = load_scenario(source, {"seed": (seed := seed + 1)})
        started = time.monotonic()
        try:
            plan = solve(loaded.problem, loaded.network, algorithm, time_limit_s=60)
        except NoPlanError as error:
            print(f"  seed {seed} is passed over: {error}")
            continue
        results.append(
            (time.monotonic() - started, plan.seconds, f"{plan.objective:g} {plan.status}")
        )
        del plan  # two plans for 400 peers at once would double the memory
    total_s, solve_s, _ = max(results)
    problem = source["problem"]
    print(
        f"{algorithm}, {problem['mode']}, {problem['clients']['random']} clients: {total_s:.2f} s, "
        f"of which {solve_s:.2f} s solving (target: {f'{target_s} s' if target_s else 'none'}); "
        + ", ".join(result[2] for result in results)
    )


if __name__ == "__main__":
    for case in CASES:
        measure(*case)
    solver_mb = sum(child.memory_info().rss for child in psutil.Process().children()) / 2**20
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"peak memory: {peak_mb:.0f} MB, and {solver_mb:.0f} MB in HiGHS (target: 1 GB)")
