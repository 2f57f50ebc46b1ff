"""`testbed run`, `solve` and `shell` as a user meets them."""

import json
import os
import pty
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from testbed.cli import main
from testbed.emulation.machine import features
from testbed.errors import MachineError
from tests.emulation.driving import POWERLESS

SCENARIO = """\
network:
  links:
    - {between: [a, b], delay: 10ms, rate: 10Mbit}
    - {between: [b, c], delay: 5ms}
    - {between: [x, y], delay: 1ms}
problem: {kind: multicast, source: a, receivers: [b, c]}
algorithm: mtm
video: {size: 160x90, bitrate: 600kbit, duration: 1s}
"""
TESTBED = sys.executable, "-m", "testbed"


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the command's entry point in this process. Any other exception fails the test."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["testbed", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return subprocess.CompletedProcess(arguments, ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "s.yaml").write_text(SCENARIO)
    return tmp_path / "s.yaml"


def test_solve_prints_only_the_plan_on_standard_output(command, scenario):
    plan = json.loads(command("solve", scenario, "--json", "--time-limit", "2s").stdout)
    assert (plan["format"], plan["kind"], plan["algorithm"]) == (1, "multicast", "mtm")
    assert (plan["objective"], plan["routes"][0]["links"]) == (2, [["a", "b"], ["b", "c"]])
    assert "15.00" in command("solve", scenario).stdout


def test_algorithms_lists_every_problem_with_exact_and_auto(command):
    listing = command("algorithms").stdout
    assert listing.count("\n  exact ") == listing.count("\n  auto ") == 6


@pytest.mark.parametrize(
    ("change", "arguments", "code", "message"),
    [
        (("[b, c]}", "[b, cc]}"), [], 2, "s.yaml:6: "),
        (("algorithm:", "algoritm:"), [], 2, 'did you mean "algorithm"'),
        (("delay: 5ms", "delay: 5"), [], 2, "has no unit"),
        (("[b, c]}", "[b, y]}"), [], 3, "proven infeasible"),
        (("size:", "clip: absent.mp4, size:"), [], 2, "absent.mp4"),
        (("video:", "events: [{at: 0.5s, leave: a}]\nvideo:"), [], 2, 'no receiver on "a"'),
        (("", ""), ["--dilation", "0.5"], 2, "at least 1"),
        (("", ""), ["--dilation", "slow"], 2, "--dilation takes"),
        (("", ""), ["--capture", "a,c"], 2, 'no link between "a" and "c"'),
        (("", ""), ["--app", "absent.py"], 2, "absent.py"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(
    command, scenario, change, arguments, code, message
):
    scenario.write_text(SCENARIO.replace(*change))
    done = command("run", scenario, "-o", scenario.parent / "out", *arguments)
    assert done.returncode == code
    assert message in done.stderr.splitlines()[-1]
    assert list(scenario.parent.iterdir()) == [scenario]


def test_a_folder_that_holds_a_run_is_left_alone(command, scenario, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/plan.json").write_text("precious")
    done = command("run", scenario, "-o", tmp_path / "out")
    assert (done.returncode, "already holds a run" in done.stderr) == (2, True)
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["precious"]


def test_a_network_past_the_limit_is_refused_before_it_is_solved(command, tmp_path):
    big = "network: {generator: {model: ring, nodes: 3001}}\n"
    (tmp_path / "big.yaml").write_text(
        big + "problem: {kind: multicast, source: n0, receivers: [n1]}"
    )
    done = command("run", tmp_path / "big.yaml", "-o", tmp_path / "out")
    assert (done.returncode, "limit is 3000" in done.stderr) == (2, True)
    assert "Solving" not in done.stderr


def test_a_network_too_big_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(features, "available_memory_mb", lambda: 2000)
    features.check_size(50, 20, "userspace")
    with pytest.raises(MachineError, match="2000 MB is free"):
        features.check_size(800, 100, "userspace")


def start_run(scenario, output, *arguments):
    line = [*TESTBED, "run", str(scenario), "-o", str(output), *arguments]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.emulation
@pytest.mark.thorough
def test_two_runs_at_once_do_not_collide_and_each_folder_is_whole(scenario, tmp_path):
    runs = {name: start_run(scenario, tmp_path / name) for name in ("one", "two")}
    for name, process in runs.items():
        output, errors = process.communicate()
        assert process.returncode == 0, errors
        assert "Verdict" in output
        text = (tmp_path / name / "summary.json").read_text()
        summary = json.loads(text, parse_constant=pytest.fail)
        assert set(summary["seconds"]) == {"setup", "stream", "teardown", "score"}
        for row in summary["receivers"]:
            assert row["packets_received"] == row["packets_expected"] > 0
        files = {path.name for path in (tmp_path / name).iterdir()}
        assert files >= {"scenario.yaml", "plan.json", "frames.csv", "links.csv", "report.html"}


@pytest.mark.emulation
def test_nothing_is_left_after_a_kill_or_ctrl_c_and_the_next_run_works(scenario, tmp_path):
    scenario.write_text(SCENARIO.replace("duration: 1s", "duration: 60s"))
    interfaces = sorted(psutil.net_if_addrs())
    for ending in (signal.SIGKILL, signal.SIGINT):
        process = start_run(scenario, tmp_path / ending.name, "--dilation", "1")
        assert any(line.startswith("Streaming") for line in process.stderr)
        time.sleep(0.7)
        family = psutil.Process(process.pid).children(recursive=True)
        assert any(one.name() == "ovs-vswitchd" for one in family)
        process.send_signal(ending)
        assert "Traceback" not in process.communicate()[1]
        alive = psutil.wait_procs(family, timeout=20)[1]
        assert [one for one in alive if one.status() != psutil.STATUS_ZOMBIE] == []
        assert sorted(psutil.net_if_addrs()) == interfaces
    assert process.returncode == 130
    summary = json.loads((tmp_path / "SIGINT/summary.json").read_text())
    assert "the run was interrupted" in summary["reasons"]
    assert (
        summary["receivers"][0]["packets_received"] == summary["receivers"][0]["packets_expected"]
    )


@pytest.mark.emulation
@pytest.mark.thorough
def test_strict_turns_a_degraded_run_into_exit_code_5(command, scenario, tmp_path):
    flood = "events: [{at: 0s, cross_traffic: {between: [c, b], rate: 1Gbit, packet_bytes: 64}}]"
    scenario.write_text(SCENARIO + flood)
    done = command("run", scenario, "-o", tmp_path / "out", "--dilation", "1", "--strict")
    assert (done.returncode, "Verdict: degraded" in done.stdout) == (5, True)


@pytest.mark.emulation
@pytest.mark.parametrize("prefix", [[], POWERLESS], ids=["as it is", "in a user namespace"])
def test_the_shell_is_mininets_with_ping_iperf3_tcpdump_and_a_flow_dump(scenario, tmp_path, prefix):
    ours, theirs = pty.openpty()
    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    env = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(Path.home() / ".cache")}
    process = subprocess.Popen([*prefix, *TESTBED, "shell", scenario], env=env, **terminal)

    def answer(line=""):
        os.write(ours, line.encode())
        text = ""
        while not text.endswith("mininet> "):
            assert select.select([ours], [], [], 60)[0], text
            text += os.read(ours, 65536).decode()
        return text

    try:
        assert "h3 10.0.0.3 (c)" in answer()
        assert "2 received" in answer("h1 ping -c 2 -i 0.2 h3\n")
        assert "> 239.1.0.1.5004" in answer("h3 tcpdump -n -c 2 udp port 5004\n")
        assert "> 239.1.0.1.5004" in answer("s2 timeout 30 tcpdump -n -c 2 -i any udp port 5004\n")
        answer(f"h3 tcpdump -c 2 -w {tmp_path / 'two.pcap'} udp port 5004\n")
        assert answer(f"h3 tcpdump -n -r - <{tmp_path / 'two.pcap'}\n").count("239.1.0.1.5004") == 2
        answer("h3 iperf3 -s -1 -D; until ss -ltn | grep -q 5201; do sleep 0.05; done\n")
        assert "receiver" in answer("h1 iperf3 -c h3 -t 1\n")
        assert "actions=group" in answer("dpctl dump-flows\n")
        assert "table=1" in answer("s2 ovs-ofctl -O OpenFlow13 dump-flows s2\n")
        answer("link s2 s3 down\n")
        assert "0 received" in answer("h1 ping -c 1 -W 0.3 h3\n")
        os.write(ours, b"exit\n")
        assert process.wait(60) == 0
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)
