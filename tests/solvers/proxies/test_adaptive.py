import json
from itertools import pairwise
from pathlib import Path

import pytest
from typer.testing import CliRunner

from testbed.cli import build_app
from testbed.errors import InputError
from testbed.network.model import Link, Network
from testbed.scenario.load import load_scenario
from testbed.solvers.proxies import Proxies
from testbed.solvers.proxies.adaptive import adapt
from testbed.solvers.proxies.adaptive.workload import StreamWorkload

G2 = Path(__file__).parents[2] / "examples" / "proxies-g2.yaml"
LINE = Network.of([Link("s", "a", 1), Link("a", "b", 1)])


def on_the_line(**keys):
    return Proxies.model_validate({"source": "s", "clients": ["b"]} | keys)


def test_the_workload_has_the_stated_amount_of_traffic():
    (flow,) = next(StreamWorkload(on_the_line(count=0), LINE, 1, 0, 1).periods(100))
    stream_minutes = 100 * 288 * 120
    mean_group = 20 * (1 + 4.605) - 0.5  # Pareto from 20, cut at 2,000: 20 (1 + ln 100), floored
    assert flow.viewers[2] == pytest.approx(stream_minutes * mean_group / 3, rel=0.05)
    assert 0.95 * stream_minutes < flow.feed[1] < 1.01 * stream_minutes


def test_a_steeper_power_law_gives_smaller_groups_and_favours_the_first_source():
    first, second = next(StreamWorkload(on_the_line(count=0), LINE, 2, 0, 1, 2).periods(100))
    mean_group = 20 * (2 - 20 / 2000) - 0.5  # Pareto with exponent 2, cut at 2,000, floored
    viewer_minutes = 100 * 288 * 120 * mean_group / 3
    assert first.viewers[2] == pytest.approx(viewer_minutes * 4 / 5, rel=0.05)
    assert second.viewers[2] == pytest.approx(viewer_minutes / 5, rel=0.05)


def test_a_proxy_beside_every_viewer_equals_ip_multicast():
    for period in adapt(on_the_line(count=1), LINE, ["max-td-text"], periods=2, days=1, sources=1):
        assert (period.sites, period.bandwidth) == (("b",), pytest.approx(1))


def test_max_td_counts_only_the_viewers_beyond_a_site():
    (period,) = adapt(on_the_line(count=1), LINE, ["max-td"], periods=1, days=1, sources=1)
    assert period.sites == ("a",)


def test_each_period_is_placed_by_the_one_before_and_moves_are_counted():
    scenario = load_scenario(G2)
    periods = adapt(scenario.problem, scenario.network, ["max-td-text"], periods=5, drift=1)
    for before, now in pairwise(periods):
        assert now.sites == before.foresight_sites
        assert now.moved == len(set(now.sites) - set(before.sites))
    assert periods[0].moved is None
    assert sum(period.moved for period in periods[1:]) > 0
    assert sum(p.foresight_bandwidth for p in periods) < sum(p.bandwidth for p in periods)


def test_keys_that_would_be_ignored_are_refused():
    with pytest.raises(InputError, match='does not take "capacity"'):
        adapt(on_the_line(count=1, capacity=2), LINE)


def test_the_command_prints_every_period():
    arguments = ["adapt", str(G2), "--periods", "2", "--days", "1", "--algorithm", "max-degree"]
    found = json.loads(CliRunner().invoke(build_app(), [*arguments, "--json"]).stdout)["periods"]
    assert [period["moved"] for period in found] == [None, 0]
    assert {"n1", "n2"} < set(found[0]["sites"])
    assert f"{found[0]['bandwidth']:.4g}" in CliRunner().invoke(build_app(), arguments).stdout
