import json
import signal
import subprocess
import time

import pandas as pd
import psutil
import pytest

from testbed.errors import InputError
from testbed.pipeline.user_algorithms import solving
from testbed.studies.sweep import sweep

TRUNK = "network.links.0.cost"


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_command_writes_a_tidy_table_and_plots(bench):
    done = bench.testbed(
        *("sweep", "fork.yaml", "--vary", f"{TRUNK}=1..3", "--vary", "algorithm=spt,unicast"),
        *("--seeds", "1,5", "--solve-only", "--jobs", 2),
    )

    assert done.returncode == 0, done.stderr
    folder = bench.project / "runs" / "sweep-fork"
    rows = pd.read_csv(folder / "results.csv")
    assert list(rows.columns[:5]) == [TRUNK, "algorithm", "seed", "status", "objective"]
    assert len(rows.drop_duplicates([TRUNK, "algorithm", "seed"])) == len(rows) == 12
    copies = rows["algorithm"].map({"spt": 1, "unicast": 2})
    assert rows["objective"].tolist() == (copies * rows[TRUNK] + 3).tolist()
    assert "Solve (s)" in (folder / "report.html").read_text()
    assert json.loads((folder / "study.json").read_text()) == {"format": 1, "command": "sweep"}


@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT", "SIGINT SIGINT"])
@pytest.mark.thorough
def test_a_killed_sweep_resumes_without_redoing_or_losing_a_point(bench, how):
    algorithm = f"{bench.algorithms}:logged"
    hold = bench.control / "hold-4"
    hold.touch()
    command = bench.command(
        *("sweep", bench.scenario, "--vary", f"algorithm={algorithm}", "--seeds", "1..6"),
        *("--solve-only", "--jobs", 1, "-o", bench.output),
    )
    arguments = {"vary": {"algorithm": [algorithm]}, "solve_only": True, "jobs": 1}
    # A shell starts its background jobs deaf to Ctrl-C, and children inherit that.
    hearing = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=hearing) as first:
        try:
            bench.wait_until(lambda: 4 in bench.seeds_called())
            with pytest.raises(InputError, match="another sweep"):
                sweep(bench.scenario, bench.output, seeds=range(1, 7), **arguments)
        finally:
            for name in how.split():
                first.send_signal(signal.Signals[name])
                time.sleep(0.002)
    bench.wait_until(lambda: ended(bench.calls()[-1][1]))
    hold.unlink()

    rows = sweep(bench.scenario, bench.output, seeds=range(1, 8), **arguments)

    assert bench.seeds_called() == [1, 2, 3, 4, 4, 5, 6, 7]
    assert rows["seed"].tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert set(rows["objective"]) == {7}


def test_an_error_or_a_crash_costs_one_point_and_retry_redoes_only_those(bench):
    vary = {"algorithm": [f"{bench.algorithms}:moody"]}
    arguments = {"vary": vary, "seeds": [1, 2, 4, 3], "solve_only": True, "jobs": 1}

    rows = sweep(bench.scenario, bench.output, **arguments).set_index("seed")

    assert rows["status"].to_dict() == {1: "feasible", 2: "failed", 3: "failed", 4: "feasible"}
    assert "out of ideas" in rows["error"][2]
    assert "signal 9" in rows["error"][3]
    assert "2 of 4 points failed" in (bench.output / "report.html").read_text()

    (bench.control / "mended").touch()
    rows = sweep(bench.scenario, bench.output, retry=True, **arguments | {"seeds": [3, 1, 2, 4]})

    assert rows["status"].tolist() == ["failed", "feasible", "feasible", "feasible"]
    assert bench.seeds_called() == [1, 2, 4]


@pytest.mark.thorough
def test_a_full_disk_is_reported_and_loses_nothing(bench, private_mounts):
    script = """
        mount -t tmpfs -o size=32k tmpfs out || exit
        "$@"; echo "first: $?"; ls out/points | wc -l
        # The old options name an ordinary user's id, which this namespace does not know.
        mount --options-mode ignore -o remount,size=32m out && "$@" && cp out/results.csv .
    """
    bench.output.mkdir()
    command = bench.command(
        *("sweep", "fork.yaml", "--vary", "algorithm=mine.py:logged", "--seeds", "1..12"),
        *("--solve-only", "--jobs", 1, "-o", "out"),
    )

    done = subprocess.run(
        [*private_mounts, "sh", "-c", script, "sh", *command],
        cwd=bench.project,
        capture_output=True,
        text=True,
    )

    status, kept = done.stdout.splitlines()[:2]
    assert status == "first: 4"
    assert "the disk is full" in done.stderr and f"The {kept} finished points" in done.stderr
    assert "Traceback" not in done.stderr
    assert pd.read_csv(bench.project / "results.csv")["seed"].tolist() == list(range(1, 13))
    assert len(bench.calls()) == 13  # only the point that did not fit is solved twice


def test_results_of_other_inputs_are_never_reused_or_overwritten(bench, monkeypatch):
    monkeypatch.setitem(solving.REGISTERED, ("multicast", "mine"), lambda graph, _: graph)
    links = bench.project / "links.csv"
    links.write_text("source,target,cost\ns,b,2\ns,c,3\n")
    arguments = {"vary": {"network.file": ["links.csv"], "algorithm": ["mine"]}, "solve_only": True}
    assert sweep(bench.scenario, bench.output, **arguments)["objective"].tolist() == [5]
    before = (bench.output / "results.csv").read_bytes()

    def refused():
        with pytest.raises(InputError, match="not part of this sweep"):
            sweep(bench.scenario, bench.output, **arguments)
        assert (bench.output / "results.csv").read_bytes() == before

    with monkeypatch.context() as edited:
        edited.setitem(solving.REGISTERED, ("multicast", "mine"), lambda graph, _: graph.edges)
        refused()
    links.write_text("source,target,cost\ns,b,2\ns,c,30\n")
    refused()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"video.bitrat": ["1Mbit"]}}, "bitrate"),
        ({"vary": {"video.bitrate": ["1Mbit", "300"]}}, "has no unit"),
        ({"vary": {"algorithm": ["spt", "mmt"]}}, "not an algorithm"),
        ({"vary": {"algorithm": ["nowhere.py:f"]}}, "nowhere.py"),
        ({"vary": {"algorithm": "spt"}}, "list of values"),
        ({"vary": {TRUNK: []}}, "no values"),
        ({"vary": {TRUNK: [1, "1"]}}, "twice"),
        ({"vary": {"seed": [1]}, "seeds": [2]}, "twice"),
        ({"seeds": [1, 2, 3, -4]}, "seeds are whole numbers"),
        ({"vary": {TRUNK: range(2000)}, "seeds": range(2000)}, "limit"),
        ({"jobs": 0}, "at least 1"),
    ],
)
def test_mistakes_are_named_before_anything_starts(bench, arguments, message):
    with pytest.raises(InputError, match=message):
        sweep(bench.scenario, bench.output, solve_only=True, **arguments)
    assert not bench.output.exists()


def test_a_folder_with_other_files_is_left_alone(bench):
    before = sorted(bench.project.iterdir())
    with pytest.raises(InputError, match="holds other files"):
        sweep(bench.scenario, bench.project, solve_only=True)
    assert sorted(bench.project.iterdir()) == before
