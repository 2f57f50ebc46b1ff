"""An ordinary user on a machine that closes user namespaces or /dev/net/tun, with the real sudo."""

import json
import os
import pty
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from testbed.emulation.root_launcher import pidfd_open

pytestmark = [
    pytest.mark.emulation,
    pytest.mark.skipif(os.geteuid() != 0, reason="only root can set up another user's sudo"),
    pytest.mark.skipif(not shutil.which("sudo"), reason="there is no sudo"),
]

NOBODY = 65534
SCENARIO = """
network: {links: [{between: [a, b], delay: 10ms}]}
problem: {kind: multicast, source: a, receivers: [b]}
video: {size: 160x90, duration: 0.4s, playout: 2s}
"""
ALGORITHM = """
import os, pathlib
def tree(graph, problem):
    pathlib.Path("solved-by").write_text(str(os.geteuid()))
    return graph
"""
# In a mount namespace of its own. The user may read every file, as Python may be in root's home.
BECOME_USER = f"""
mount --bind sudoers /etc/sudoers
mount -t tmpfs tmpfs /dev/net
mknod -m $TUN_MODE /dev/net/tun c 10 200
exec setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups \
    --inh-caps +dac_read_search --ambient-caps +dac_read_search "$@"
"""


@pytest.fixture
def home():
    folder = Path(tempfile.mkdtemp())  # those of pytest are closed to other users
    (folder / "s.yaml").write_text(SCENARIO)
    (folder / "mine.py").write_text(ALGORITHM)
    rules = f"Defaults !fqdn, use_pty, timestamp_timeout=0, logfile={folder}/sudo.log\n"
    (folder / "sudoers").write_text(rules + "nobody ALL=(ALL) NOPASSWD: ALL\n")
    (folder / "bin").mkdir()
    (unshare := folder / "bin/unshare").write_text(
        f'#!/bin/sh\ncase "$*" in *--user*) exit 1;; esac\nexec {shutil.which("unshare")} "$@"\n'
    )
    unshare.chmod(0o755)
    os.chown(folder, NOBODY, NOBODY)
    yield folder
    shutil.rmtree(folder)


def start(home, arguments, terminal=None, closed="namespaces"):
    path = f"{home}/bin:" * (closed == "namespaces") + os.environ["PATH"]
    env = {"PATH": path, "HOME": str(home), "TUN_MODE": "600" if closed == "tun" else "666"}
    command = ["unshare", "--mount", "sh", "-ec", BECOME_USER, "sh", sys.executable, "-m"]
    return subprocess.Popen(
        ["setsid", *["--ctty"] * bool(terminal), *command, "testbed", *arguments.split()],
        cwd=home,
        env=env,
        stdin=terminal or subprocess.DEVNULL,
        stdout=terminal,
        stderr=terminal or subprocess.PIPE,
    )


class Terminal:
    def __init__(self, home, arguments, closed="namespaces"):
        self.keys, theirs = pty.openpty()
        self.command = start(home, arguments, theirs, closed)
        os.close(theirs)
        self.unread = ""

    def wait_for(self, text):
        while text not in self.unread:
            try:
                self.unread += os.read(self.keys, 4096).decode(errors="replace")
            except OSError:
                pytest.fail(f"it ended without saying {text!r}:\n{self.unread}")
        self.unread = self.unread.partition(text)[2]


def owners(folder):
    return {path.lstat().st_uid for path in folder.rglob("*")}


@pytest.mark.thorough
def test_a_comparison_asks_once_and_only_its_emulator_is_root(home):
    terminal = Terminal(home, "compare s.yaml --algorithm spt,mine.py:tree --repeats 1 -o out")
    terminal.wait_for("The emulator alone will run under sudo")
    terminal.wait_for("report.html")
    assert terminal.command.wait() == 0
    assert (home / "sudo.log").read_text().count("COMMAND=") == 1
    assert (home / "solved-by").read_text() == str(NOBODY)
    assert owners(home / "out") == owners(home / ".cache") == {NOBODY}
    summaries = [json.loads(path.read_text()) for path in home.glob("out/runs/*/summary.json")]
    rows = [row for summary in summaries for row in summary["receivers"]]
    assert [row["packets_received"] == row["packets_expected"] > 0 for row in rows] == [True] * 2
    (history,) = home.glob(".cache/*/recent-runs.json")
    assert len(json.loads(history.read_text())) >= 2


@pytest.mark.thorough
def test_the_shell_gets_ctrl_c_and_a_killed_command_leaves_no_process(home):
    terminal = Terminal(home, "shell s.yaml --dilation 1 --switches userspace", closed="tun")
    terminal.wait_for("The emulator alone will run under sudo")
    terminal.wait_for("mininet>")
    os.write(terminal.keys, b"h1 ping h2\n")
    terminal.wait_for("icmp_seq=")
    os.write(terminal.keys, b"\x03")
    terminal.wait_for("packets transmitted")

    (launcher,) = (
        int(path.parent.name)
        for path in Path("/proc").glob("[0-9]*/cmdline")
        if is_launcher_of(path, terminal.command.pid)
    )
    children = psutil.Process(launcher).children(recursive=True)
    running = [pidfd_open(pid) for pid in (launcher, *(child.pid for child in children))]
    assert len(running) > 5
    terminal.command.send_signal(signal.SIGKILL)
    deadline = time.monotonic() + 30
    for process in running:
        assert select.select([process], [], [], max(0, deadline - time.monotonic()))[0]
        os.close(process)


def is_launcher_of(cmdline, pid):
    try:
        words = cmdline.read_bytes().split(b"\0")
    except OSError:
        return False
    return b"serve" in words and words[-2] == str(pid).encode()


def test_with_no_terminal_a_run_stops_and_names_the_remedy(home):
    command = start(home, "run s.yaml -o out")
    assert "cannot make network namespaces; run" in command.communicate()[1].decode()
    assert command.returncode == 4
    assert not (home / "sudo.log").exists()
