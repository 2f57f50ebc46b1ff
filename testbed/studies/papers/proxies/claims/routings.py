"""The claims about the four routings (section 6.1), and about end systems (section 6.3)."""

from collections.abc import Iterator

import pandas as pd

from testbed.studies.papers import verdicts
from testbed.studies.papers.findings import at_each
from testbed.studies.papers.proxies.claims.measures import (
    BANDWIDTH,
    CLOSE,
    DELAY,
    NETWORK,
    WSDB,
    Experiments,
    Finding,
    by_count,
    claim,
    excess,
    listed,
    usual,
)
from testbed.studies.papers.study import Claim, paired

_MATCHING = {"spt": 16, "mst": 55, "ddb": 55}


def claims(of: Experiments) -> Iterator[Claim]:
    grid = of["figures 11 to 16"]
    yield claim(
        "40 end systems give more delay (40%) and more bandwidth (90%) than 40 proxies",
        _end_systems,
        of["table 1"],
        *NETWORK,
    )
    yield claim(
        "16 proxies (SPT) or 55 (MST, DDB) come close to copying at every end system, or beat it",
        _matching,
        of["figure 21"],
        *NETWORK,
    )
    others = usual(grid, *NETWORK).query("routing != 'prim-dijkstra'")
    betas = at_each(of["beta"], "beta", lambda own: _ddb_is_best(pd.concat([others, own]))[1])
    yield claim(
        "DDB has the lowest WSDB of the four routings",
        _ddb_is_best,
        grid,
        *NETWORK,
        beta=betas,
    )
    for paper, judge in {
        "Under MIPP the routings differ by at most 8% in WSDB": _similar_under_mipp,
        "Under random sites they differ by more (up to 80%)": _different_at_random,
        "Under MIPP, DDB is close to SPT in delay and to MST in bandwidth": _between_both,
        "With 20 proxies, MIPP and DDB, 90% of the nodes have under 8% more delay": _most_nodes,
    }.items():
        yield claim(paper, judge, grid, *NETWORK)
    yield claim(
        "A lambda of 2 (MIPP) or 16 (random) keeps the added delay within 10%",
        _lambda_suffices,
        of["figure 10"],
        *NETWORK,
        "proxies in figure 10",
    )


def _end_systems(rows: pd.DataFrame) -> Finding:
    parts = {
        value: verdicts.above(excess(by_count(rows, value), "mipp")["end-system"])
        for value in (DELAY, BANDWIDTH)
    }
    return listed(parts, ".0%"), verdicts.all_of(*parts.values())


def _matching(rows: pd.DataFrame) -> Finding:
    parts = {}
    for routing, count in _MATCHING.items():
        own = rows[rows["routing"] == routing]
        own = own[(own["count"] == count) | (own["algorithm"] == "end-system")]
        more = excess(paired(own, ["seed"], WSDB), "end-system")["mipp"]
        parts[routing] = verdicts.at_most(more, CLOSE)
    return f"WSDB above the end systems': {listed(parts, '.0%')}", verdicts.all_of(*parts.values())


def _above_ddb(rows: pd.DataFrame, algorithm: str) -> pd.DataFrame:
    return excess(by_count(rows[rows["algorithm"] == algorithm], by="routing"), "ddb")


def _ddb_is_best(rows: pd.DataFrame) -> Finding:
    parts = {
        f"{routing} with {algorithm}": verdicts.at_least(more, 0)
        for algorithm in ("random", "mipp")
        for routing, more in _above_ddb(rows, algorithm).items()
    }
    nearest = min(parts, key=lambda name: parts[name].estimate)
    ours = f"the nearest, {nearest}, is {parts[nearest].text('.2%')} above it"
    return ours, verdicts.all_of(*parts.values())


def _similar_under_mipp(rows: pd.DataFrame) -> Finding:
    parts = {
        f"{routing} with {count:.0f} proxies": verdicts.between(more, -0.08, 0.08)
        for count, own in _above_ddb(rows, "mipp").groupby("count")
        for routing, more in own.items()
    }
    widest = max(parts, key=lambda name: abs(parts[name].estimate))
    ours = f"the farthest from DDB, {widest}, by {parts[widest].text('.1%')}"
    return ours, verdicts.all_of(*parts.values())


def _different_at_random(rows: pd.DataFrame) -> Finding:
    more = _above_ddb(rows, "random")["spt"]
    verdict, most = verdicts.above(more, 0.08), more.groupby("count").mean().max()
    return f"SPT is {verdict.text('.0%')} above DDB, and up to {most:.0%}", verdict


def _between_both(rows: pd.DataFrame) -> Finding:
    own, parts = rows[rows["algorithm"] == "mipp"], {}
    for value, best in ((DELAY, "spt"), (BANDWIDTH, "mst")):
        more = excess(by_count(own, value, "routing"), best)["ddb"]
        parts[value] = verdicts.at_most(more, CLOSE)
    return f"above them: {listed(parts)}", verdicts.all_of(*parts.values())


def _most_nodes(rows: pd.DataFrame) -> Finding:
    own = rows.query("algorithm == 'mipp' and routing == 'ddb' and count == 20").set_index("seed")
    verdict = verdicts.at_most(own["metrics.delay_increase_p90"], 0.08)
    return f"the 90th percentile is {verdict.text('.1%')}", verdict


def _lambda_suffices(rows: pd.DataFrame) -> Finding:
    added = paired(rows, ["lambda", "seed"], DELAY) - 1
    parts = {
        name: verdicts.at_most(added[name].xs(weight), 0.1)
        for name, weight in (("mipp", 2), ("random", 16))
    }
    return listed(parts), verdicts.all_of(*parts.values())
