"""A layered tree on the emulated network."""

import pytest

from testbed.bundled import bundled
from testbed.pipeline.running import run_scenario
from testbed.scenario.load import load_scenario

pytestmark = pytest.mark.emulation


def test_links_carry_only_the_layers_wanted_below_and_more_layers_look_better(tmp_path):
    video = {"video.size": "320x180", "video.duration": "2s", "video.bitrate": "400kbit"}
    run = run_scenario(
        load_scenario(bundled("scenarios") / "multicast.yaml", video), tmp_path / "run"
    )
    receivers = run.receivers.set_index("name")
    assert (receivers["packets_received"] == receivers["packets_expected"]).all()
    assert (receivers["duplicates"] == 0).all()
    psnr = receivers["psnr_db"]
    assert psnr["phone"] < psnr["tablet"] < psnr["tv1"] == psnr["tv2"]
    kbit = run.links.set_index(["from", "to"])["measured_kbit"]
    assert (kbit > 0).sum() == 5
    whole = kbit["studio", "hub"]
    assert kbit["hub", "tv1"] == kbit["hub", "tv2"] == whole
    assert kbit["tv2", "tablet"] / whole == pytest.approx(1 / 2, abs=0.1)
    assert kbit["tablet", "phone"] / whole == pytest.approx(1 / 4, abs=0.1)
