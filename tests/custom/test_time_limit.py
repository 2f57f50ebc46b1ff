"""A user's algorithm is stopped at the time limit, however it was given, and leaves no process."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import highspy
import numpy as np
import psutil
import pytest
import yaml

import testbed
from testbed.errors import InputError, NoPlanError
from testbed.pipeline.user_algorithms import loading, solving
from testbed.pipeline.user_algorithms import process as custom_process
from testbed.pipeline.user_algorithms.solving import solve_with
from testbed.video.export import jpeg
from tests.custom.test_own_algorithms import KEYS, own_folder_and_registry  # noqa: F401

LIMITED = KEYS | {"time_limit": "1s"}
STAR = [("s", "a"), ("s", "b")]
# The match takes 2**99 steps in C, which hold the interpreter's lock.
STUCK = """\
import os, re, signal, subprocess, sys
from pathlib import Path

def stuck(graph, problem, seed):
    if seed == 2:
        return [("s", "a"), ("s", "b")]
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(300)"])
    Path("draft").write_text(f"{os.getpid()} {helper.pid}")
    Path("draft").rename("pids")
    re.match("(a+)+b", "a" * 99)
"""


@pytest.fixture(params=["fork", "spawn"])
def either_start(request, monkeypatch):
    """macOS and Windows spawn."""
    monkeypatch.setattr(custom_process, "FORKS", request.param == "fork")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def assert_all_end(folder, others=()):
    pids = [*map(int, (folder / "pids").read_text().split()), *others]
    wait_until(lambda: not any(map(running, pids)))


@pytest.mark.parametrize("given", ["file", "registered", "installed"])
def test_an_algorithm_that_is_stuck_in_c_is_stopped(given, either_start, tmp_path, monkeypatch):
    (tmp_path / "theirs.py").write_text(STUCK)
    if given == "registered":
        exec(STUCK, notebook := {"__name__": "__main__"})
        testbed.register_algorithm("multicast", "stuck", notebook["stuck"])
    elif given == "installed":
        (info := tmp_path / "theirs-1.dist-info").mkdir()
        (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
        entry = "[multicast_testbed.algorithms]\nmulticast.stuck = theirs:stuck\n"
        (info / "entry_points.txt").write_text(entry)
        monkeypatch.syspath_prepend(tmp_path)
        solving._installed.cache_clear()
    name = "theirs.py:stuck" if given == "file" else "stuck"
    scenario, before = testbed.load_scenario(LIMITED), set(psutil.Process().children())
    started = time.monotonic()
    with pytest.raises(NoPlanError, match=r"not proven.*stuck was stopped at the time limit of 1s"):
        testbed.solve(scenario, name)
    assert 1 <= time.monotonic() - started < 60
    assert set(psutil.Process().children()) <= before
    assert_all_end(tmp_path)


@pytest.mark.parametrize("how", [None, signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_command(how, tmp_path):
    (tmp_path / "theirs.py").write_text(STUCK)
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(KEYS))
    command = [sys.executable, "-m", "testbed", "solve", "s.yaml", "--algorithm", "theirs.py:stuck"]
    command += ["--time-limit", "200s" if how else "1s"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until((tmp_path / "pids").exists)
        children = [child.pid for child in psutil.Process(process.pid).children()]
        if how:
            process.send_signal(how)
        said = process.communicate()[1]
    assert_all_end(tmp_path, children)
    assert "Traceback" not in said
    if how is None:
        assert process.returncode == 3 and "stopped at the time limit" in said


def test_a_sweep_goes_on_after_a_point_that_was_stopped(tmp_path):
    (tmp_path / "theirs.py").write_text(STUCK)
    vary = {"algorithm": ["theirs.py:stuck"]}
    rows = testbed.sweep(LIMITED, "out", vary=vary, seeds=[1, 2], solve_only=True, jobs=1)
    assert rows["status"].tolist() == ["no-plan", "feasible"]
    assert "stopped at the time limit" in rows["error"][0]
    assert_all_end(tmp_path)


def test_loading_has_a_limit_of_its_own(tmp_path, monkeypatch):
    source = f"import time\ntime.sleep(1.7)\ndef f(graph, problem):\n    return {STAR}\n"
    (tmp_path / "slow.py").write_text(source)
    scenario = testbed.load_scenario(LIMITED)
    assert testbed.solve(scenario, "slow.py:f").objective == 10
    (tmp_path / "slow.py").write_text("while True:\n    pass\n")
    monkeypatch.setattr(loading, "LOADING_S", 0.1)
    with pytest.raises(InputError, match=r"had not loaded after 1s"):
        testbed.solve(scenario, "slow.py:f")


def test_a_function_that_uses_all_its_time_still_gives_its_plan(monkeypatch):
    def thorough(graph, problem, time_limit_s):
        time.sleep(time_limit_s + 0.01)
        return STAR

    monkeypatch.setattr(loading, "GRACE_S", 60)  # for a busy machine
    plan = solve_with(testbed.load_scenario(KEYS | {"time_limit": "0.1s"}), thorough)
    assert plan.seconds > 0.1 and "over the time limit of 0.1s" in plan.notes[0]


def test_a_view_of_the_graph_and_all_that_was_printed_come_back(either_start, capsys):
    def viewing(graph, problem):
        print("é" * 100_000)
        subprocess.run(["echo", "from a helper"], check=True)
        graph.graph["lock"] = threading.Lock()  # which cannot be pickled
        return graph.edge_subgraph(STAR)

    assert solve_with(testbed.load_scenario(KEYS), viewing).objective == 10
    assert capsys.readouterr() == ("", "é" * 100_000 + "\nfrom a helper\n")


def test_a_crash_is_named(tmp_path):
    (tmp_path / "m.py").write_text("import os\ndef f(graph, problem):\n    os._exit(7)\n")
    with pytest.raises(InputError, match=r"m\.py:f failed: its process ended with code 7"):
        testbed.solve(testbed.load_scenario(KEYS), "m.py:f")


def test_a_fork_has_the_callers_objects_and_a_new_interpreter_names_what_it_lacks(monkeypatch):
    scenario, lock = testbed.load_scenario(KEYS), threading.Lock()

    def locking(graph, problem):
        with lock:
            return STAR

    assert solve_with(scenario, locking).objective == 10
    monkeypatch.setattr(custom_process, "FORKS", False)
    with pytest.raises(InputError, match=r"cannot be sent.*lock"):
        solve_with(scenario, locking)


def test_a_function_may_itself_solve_with_another():
    scenario = testbed.load_scenario(KEYS)
    plan = solve_with(scenario, lambda graph, problem: solve_with(scenario, lambda *_: STAR))
    assert plan.objective == 10


def test_a_function_starts_after_its_caller_has_scaled_a_picture_for_a_report():
    luma, chroma = np.zeros((360, 640), np.uint8), np.zeros((180, 320), np.uint8)
    jpeg((luma, chroma, chroma), width=320)
    scenario = testbed.load_scenario(KEYS | {"time_limit": "20s"})
    assert solve_with(scenario, lambda graph, problem: STAR).objective == 10


def test_a_function_can_use_highs_after_its_caller_has_used_it_with_several_threads():
    def knapsack():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 4)
        items = [highs.addBinary() for _ in range(30)]
        for step in (7, 11, 13):
            highs.addConstr(sum((k * step % 97 + 1) * x for k, x in enumerate(items)) <= 500)
        highs.maximize(sum((k * 37 % 89 + 1) * x for k, x in enumerate(items)))
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def both():
        knapsack()
        scenario = testbed.load_scenario(KEYS | {"time_limit": "60s"})
        return solve_with(scenario, lambda graph, problem: knapsack() or STAR)

    with ThreadPoolExecutor(1) as caller:  # whose HiGHS has not yet fixed its number of threads
        assert caller.submit(both).result().objective == 10
