"""The compiled kernels change how fast a search is, and nothing else."""

import os
import subprocess
import sys

from testbed.scenario.load import load_scenario
from testbed.solvers.multicast import compiled
from testbed.studies.papers.multicast import scenario as paper_scenario
from tests.solvers.small_networks import solved

COLD_START = """
import subprocess
from testbed.network.generators import generate
from testbed.solvers.multicast import Multicast, compiled
from testbed.solvers.registry import solve

compiled._start_filling = lambda: subprocess.Popen(["true"])
network = generate("grid", 1, rows=20, columns=20)
plan = solve(Multicast(source="n0", receivers=["n399"]), network, time_limit_s=100)
print(plan.objective, *compiled.slow_notes())
"""


def test_interpreted_and_compiled_searches_give_the_same_plan(monkeypatch):
    scenario = load_scenario(paper_scenario("cellular", 50, 1))
    compiled.prepare()
    fast = [solved(scenario, name) for name in ("auto", "mtm-drop-add")]
    monkeypatch.setattr(compiled._CACHE, "kernels", {})
    monkeypatch.setattr(compiled._CACHE, "given_up", True)
    assert [solved(scenario, plan.algorithm).routes for plan in fast] == [
        plan.routes for plan in fast
    ]


def test_with_an_empty_cache_the_search_compiles_nothing_itself(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", COLD_START], env=environment, text=True)
    assert output.startswith("38.0 the search ran")
    assert not list(tmp_path.rglob("*.nbc"))
