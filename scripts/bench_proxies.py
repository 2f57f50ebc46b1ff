"""Times proxy placement against its targets.

Usage: bench_proxies.py [mipp] [auto] [pmedian]. The last needs TESTBED_PUBLIC_DATA.
"""

import csv
import os
import resource
import sys
from pathlib import Path

from testbed.network.generators import generate
from testbed.network.model import Link, Network
from testbed.solvers.proxies import Proxies
from testbed.solvers.registry import solve


def transit_stub(nodes: int, seed: int) -> tuple[Proxies, Network]:
    keys = {"nodes": nodes, "transit_domains": nodes // 100, "delay": ["1ms", "100ms"]}
    network = generate("transit-stub", seed, cost_by="delay", **keys)
    names = list(network.index)
    return Proxies.model_validate({"source": names[-1], "clients": names, "count": 40}), network


def mipp() -> None:
    for nodes, target_s in ((200, 3), (1000, 60)):
        plan = solve(*transit_stub(nodes, 1), "mipp", time_limit_s=600)
        print(f"mipp, DDB, 40 proxies, {nodes} nodes: {plan.seconds:.2f} s (target {target_s} s)")


def auto() -> None:
    for nodes, seed in ((200, 1), (200, 2), (200, 3), (1000, 1)):
        instance = transit_stub(nodes, seed)
        greedy, plan = solve(*instance, "mipp", time_limit_s=600), solve(*instance, "auto")
        gap = "none" if plan.gap is None else f"{plan.gap:.2%}"
        print(
            f"auto, {nodes} nodes, seed {seed}: WSDB {plan.objective:.4f} in {plan.seconds:.1f} s, "
            f"proven gap {gap} (target: at most mipp's {greedy.objective:.4f})"
        )


def read_pmedian(path: Path) -> tuple[Proxies, Network]:
    """An OR-Library instance, with a source too far away to serve anyone."""
    (nodes, _, count), *lines = (line.split() for line in path.read_text().strip().splitlines())
    costs = {tuple(sorted((a, b))): float(cost) for a, b, cost in lines} | {("1", "far"): 1e6}
    network = Network.of(Link(a, b, delay_ms=cost, cost=cost) for (a, b), cost in costs.items())
    clients = [str(node) for node in range(1, int(nodes) + 1)]
    keys = {"source": "far", "clients": clients, "count": count, "minimize": "cache"}
    return Proxies.model_validate(keys), network


def pmedian() -> None:
    if "TESTBED_PUBLIC_DATA" not in os.environ:
        print("pmedian: skipped, as TESTBED_PUBLIC_DATA is not set")
        return
    folder = Path(os.environ["TESTBED_PUBLIC_DATA"], "pmedian")
    for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
        plan = solve(*read_pmedian(folder / row["file"]), "auto", time_limit_s=10)
        print(
            f"auto, {row['file']}: {plan.objective:g} ({plan.status}) in {plan.seconds:.2f} s "
            f"(target {row['optimum']} in 10 s)"
        )


if __name__ == "__main__":
    sections = {"mipp": mipp, "auto": auto, "pmedian": pmedian}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(__doc__)
    for name in sys.argv[1:] or sections:
        sections[name]()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"peak memory: {peak_mb:.0f} MB (target 1024 MB)")
