"""Measures solve-only sweeps against their targets: `bench_sweep.py [SECTION...]`.

Sections: overhead, memory, workers, cluster. The cluster listens on loopback only.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import psutil

import testbed
from testbed.progress import Advance, Progress


def scenario(nodes: int, algorithm: str) -> dict[str, Any]:
    return {
        "network": {"generator": {"model": "waxman", "nodes": nodes, "cost": [1, 5]}},
        "problem": {"kind": "multicast", "source": "n0", "receivers": {"random": nodes // 4}},
        "algorithm": algorithm,
    }


SMALL = scenario(12, "spt")
# About a minute of work: starting workers and drawing the report take a few seconds either way.
LARGE, LARGE_POINTS = scenario(1000, "mtm"), 400


def show(what: str, measured: str, target: str = "") -> None:
    print(f"{what:<58}{measured:<30}{target and 'target: ' + target}", flush=True)


def timed_sweep(keys: dict[str, Any], points: int, **how: Any) -> float:
    """Seconds for everything: checks, starting workers, solving, storing, tables and report."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        rows = testbed.sweep(keys, folder, seeds=range(points), solve_only=True, **how)
        seconds = time.perf_counter() - started
    if rows["objective"].count() != points:
        sys.exit(f"some points have no plan: {rows['error'].dropna().iloc[0]}")
    return seconds


def timed_loop(keys: dict[str, Any], points: int) -> float:
    testbed.solve(testbed.load_scenario(keys))
    started = time.perf_counter()
    for seed in range(points):
        testbed.solve(testbed.load_scenario(keys, {"seed": seed}))
    return time.perf_counter() - started


def overhead(where: str = "local", **how: Any) -> None:
    points = 1000
    extra_s = timed_sweep(SMALL, points, **(how or {"jobs": 1})) - timed_loop(SMALL, points)
    show(
        f"Overhead per point over a bare loop, {where}", f"{extra_s / points * 1e3:.1f} ms", "20 ms"
    )


class MemoryWatch(Progress):
    """Notes the resident memory of this process and its workers at every thousandth point."""

    def __init__(self) -> None:
        self.done = 0
        self.megabytes: dict[int, float] = {}

    @contextmanager
    def step(self, title: str, total: float | None = None) -> Iterator[Advance]:
        yield self._advance

    def _advance(self, amount: float) -> None:
        self.done += 1
        if self.done % 1000 == 0:
            processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
            self.megabytes[self.done] = sum(one.memory_info().rss for one in processes) / 1e6


def memory() -> None:
    watch = MemoryWatch()
    seconds = timed_sweep(SMALL, 10_000, jobs=1, progress=watch)
    levels = " / ".join(f"{watch.megabytes[done]:.0f}" for done in (1000, 5000, 10_000))
    show("Memory after 1,000 / 5,000 / 10,000 points", f"{levels} MB", "steady")
    show("Time for 10,000 points", f"{seconds:.0f} s")


def show_speedup(where: str, one_s: float, two_s: float, target: str = "1.7x") -> None:
    measured = f"{one_s / two_s:.2f}x ({one_s:.1f} s, {two_s:.1f} s)"
    show(f"Two workers against one, {where}", measured, target)


def machine_limit() -> None:
    """Two vCPUs may be two threads of one core, and then no program gets twice as fast."""
    loop = f"import bench_sweep as b; print(b.timed_loop(b.LARGE, {LARGE_POINTS // 10}))"

    def side_by_side(count: int) -> float:
        command = [sys.executable, "-c", loop]
        loops = [
            subprocess.Popen(command, cwd=sys.path[0], stdout=subprocess.PIPE) for _ in range(count)
        ]
        return max(float(one.communicate()[0]) for one in loops)

    show_speedup("bare loops: this machine's limit", 2 * side_by_side(1), side_by_side(2), "")


def workers() -> None:
    timed_sweep(SMALL, 1, jobs=1)  # so that neither timing includes importing the plotting code
    one_s, two_s = (timed_sweep(LARGE, LARGE_POINTS, jobs=jobs) for jobs in (1, 2))
    show_speedup("local", one_s, two_s)
    machine_limit()


def cluster() -> None:
    from distributed import LocalCluster

    timed_sweep(SMALL, 1, jobs=1)
    loopback: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as dask:
        overhead("Dask", scheduler=dask.scheduler_address)
        one_s = timed_sweep(LARGE, LARGE_POINTS, scheduler=dask.scheduler_address)
        dask.scale(2)
        dask.wait_for_workers(2)
        two_s = timed_sweep(LARGE, LARGE_POINTS, scheduler=dask.scheduler_address)
    show_speedup("Dask", one_s, two_s)


SECTIONS: dict[str, Callable[[], None]] = {
    "overhead": overhead,
    "memory": memory,
    "workers": workers,
    "cluster": cluster,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(__doc__)
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
