"""The Pythons of uv and conda lack the calls that need a newer kernel than they were built for."""

import os
import select
import subprocess

import pytest

from testbed.emulation.root_launcher import pidfd_open


def test_the_end_of_a_process_is_seen_without_pythons_own_call(monkeypatch):
    monkeypatch.delattr(os, "pidfd_open", raising=False)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as process:
        ended = pidfd_open(process.pid)
        assert not os.get_inheritable(ended)
        assert select.select([ended], [], [], 0)[0] == []
        process.stdin.close()
        assert select.select([ended], [], [], 60)[0] == [ended]
    os.close(ended)
    with pytest.raises(ProcessLookupError):
        pidfd_open(process.pid)
