"""The claims about adaptive placement (section 6.4) and about capacities (section 6.5)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from testbed.studies.papers import verdicts
from testbed.studies.papers.proxies.claims.measures import (
    CAPACITY,
    Experiments,
    Finding,
    claim,
    excess,
    listed,
    usual,
)
from testbed.studies.papers.proxies.claims.placements import READINGS
from testbed.studies.papers.study import Claim, paired

_VARIED = "drift", "power laws of the traffic", "proxies in adaptation"


def claims(of: Experiments) -> Iterator[Claim]:
    monthly = of["adaptive"].query("days == 30")
    for paper, judge in {
        "Placing by the previous period is within 1% of foresight": _foresight,
        "Max-TD (1.40) takes less bandwidth than Max-Traffic (1.53) or Max-Degree (1.58)": _saves,
        "Max-TD moves fewer proxies each period (1.7) than Max-Traffic (12.7)": _moves,
    }.items():
        found = claim(paper, partial(judge, "max-td"), monthly, *_VARIED)
        each = {name: judge(name, usual(monthly, *_VARIED))[1] for name in READINGS}
        yield replace(found, varied={**found.varied, "Max-TD": each})
    yield claim(
        "Limited capacities raise delay, and the capacity-aware tree raises it less",
        _capacities,
        of["capacity"],
        *CAPACITY,
    )


def _by_period(rows: pd.DataFrame, value: str) -> pd.DataFrame:
    return paired(rows, ["period", "seed"], value, "placement")


def _foresight(reading: str, rows: pd.DataFrame) -> Finding:
    loss = _by_period(rows, "bandwidth") / _by_period(rows, "foresight_bandwidth") - 1
    parts = {name: verdicts.at_most(loss[name], 0.01) for name in (reading, "max-traffic")}
    return listed(parts, ".2%"), verdicts.all_of(*parts.values())


def _saves(reading: str, rows: pd.DataFrame) -> Finding:
    bandwidth = _by_period(rows, "bandwidth")
    more = excess(bandwidth, reading)
    parts = {name: verdicts.above(more[name]) for name in ("max-traffic", "max-degree")}
    ours = f"{bandwidth[reading].mean():.2f}; above it, {listed(parts)}"
    return ours, verdicts.all_of(*parts.values())


def _moves(reading: str, rows: pd.DataFrame) -> Finding:
    moved = _by_period(rows, "moved")
    verdict = verdicts.above(moved["max-traffic"] - moved[reading])
    means = f"{moved[reading].mean():.1f} against {moved['max-traffic'].mean():.1f}"
    return f"{means}: fewer by {verdict.text('.1f')}", verdict


def _capacities(rows: pd.DataFrame) -> Finding:
    delays = rows.set_index(["count", "seed"])[["unlimited", "unaware", "aware"]].astype(float)
    raised = verdicts.above(delays["unaware"] - delays["unlimited"])
    saved = verdicts.above(delays["unaware"] - delays["aware"])
    unlimited, unaware, aware = delays.dropna().mean()
    ours = f"from {unlimited:.2f} to {unaware:.2f}, or to {aware:.2f} with that tree"
    return f"{ours}: less by {saved.text('.2f')}", verdicts.all_of(raised, saved)
