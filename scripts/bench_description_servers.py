"""Times the placement of description servers against its targets.

Usage: bench_description_servers.py [paper] [large]
"""

import random
import resource
import sys
import time

import psutil

from testbed.errors import NoPlanError
from testbed.network.generators import generate
from testbed.network.model import Network
from testbed.solvers.description_servers import DescriptionServers
from testbed.solvers.registry import solve

# The Waxman rows of the paper's figure 9: nodes, links, and the bounds on delay and unreliability.
SETTINGS = {
    (50, 65): [(200, 1), (140, 1), (130, 1), (150, 0.75), (150, 0.5), (150, 0.1), (150, 0.05)],
    (25, 38): [(200, 1), (120, 1), (110, 1), (150, 0.75), (150, 0.25), (150, 0.15)],
}
Instance = tuple[DescriptionServers, Network]


def waxman(size: tuple[int, ...], bounds: tuple[float, float], seed: int) -> Instance:
    nodes, links, clients, candidates = size
    keys = {"nodes": nodes, "links": links, "delay": ["0ms", "50ms"], "loss": ["0%", "5%"]}
    network = generate("waxman", seed, **keys)
    names = random.Random(seed).sample(list(network.index), clients + candidates)
    problem = {
        "candidates": names[:candidates],
        "clients": names[candidates:],
        "descriptions": 3,
        "max_delay": f"{bounds[0]}ms",
        "max_unreliability": bounds[1],
    }
    return DescriptionServers.model_validate(problem), network


def attempt(instance: Instance, algorithm: str, limit_s: float) -> tuple[float | None, bool, float]:
    """The number of servers, whether it (or having none) is proven, and the seconds taken."""
    started = time.monotonic()
    try:
        plan = solve(*instance, algorithm, time_limit_s=limit_s)
    except NoPlanError as error:
        return None, error.proven, time.monotonic() - started
    return plan.objective, plan.status == "optimal", time.monotonic() - started


def paper() -> None:
    instances = [
        waxman((*size, 10, 10), bounds, seed)
        for size, rows in SETTINGS.items()
        for bounds in rows
        for seed in range(1, 21)
    ]
    exact, auto, sp = (
        [attempt(instance, algorithm, limit_s) for instance in instances]
        for algorithm, limit_s in (("exact", 30), ("auto", 2), ("sp", 30))
    )
    feasible = [k for k, (servers, _, _) in enumerate(exact) if servers is not None]
    print(f"{len(instances)} instances, of which {len(feasible)} have a plan")
    print(
        f"exact: proved {sum(proven for _, proven, _ in exact)}, "
        f"slowest {max(seconds for *_, seconds in exact):.2f} s (target: all, in 30 s)"
    )
    for name, found, target in (("auto", auto, "95%, 0, in 2 s"), ("sp", sp, "none")):
        matched = sum(found[k][0] == exact[k][0] for k in feasible) / len(feasible)
        missed = sum(found[k][0] is None for k in feasible)
        print(
            f"{name}: optimal on {matched:.1%}, no plan on {missed}, "
            f"slowest {max(seconds for *_, seconds in found):.2f} s (target: {target})"
        )


def large() -> None:
    for bounds in ((200, 1), (150, 0.5), (120, 0.3), (200, 0.3)):
        instance = waxman((500, 1000, 100, 50), bounds, 1)
        servers, proven, seconds = attempt(instance, "auto", 20)
        print(
            f"auto, 500 nodes, bounds {bounds[0]} ms and {bounds[1]}: {servers} servers "
            f"({'proven' if proven else 'not proven'}; sp: {attempt(instance, 'sp', 20)[0]}) "
            f"in {seconds:.1f} s (target 20 s)"
        )


if __name__ == "__main__":
    sections = {"paper": paper, "large": large}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(__doc__)
    for name in sys.argv[1:] or sections:
        sections[name]()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    helpers_mb = sum(child.memory_info().rss for child in psutil.Process().children()) / 2**20
    print(f"peak memory: {peak_mb:.0f} MB, and {helpers_mb:.0f} MB in HiGHS (target 1024 MB)")
