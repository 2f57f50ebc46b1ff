"""The claims about the placement algorithms (section 6.2)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from testbed.studies.papers import verdicts
from testbed.studies.papers.proxies.claims.measures import (
    BANDWIDTH,
    CLOSE,
    DELAY,
    GAIN,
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

READINGS = ("max-td", "max-td-text")


def claims(of: Experiments) -> Iterator[Claim]:
    grid = of["figures 11 to 16"]
    spt, ddb = (grid[grid["routing"] == routing] for routing in ("spt", "ddb"))
    yield claim("MIPP places best under DDB", _mipp_is_best, ddb, *NETWORK)
    for paper, rows, limit in (
        ("Max-TD is close to MIPP under DDB", ddb, CLOSE),
        ("Max-TD is the same as MIPP under SPT", spt, 0),
    ):
        found = claim(paper, partial(_max_td, "max-td", limit), rows, *NETWORK)
        each = {name: _max_td(name, limit, usual(rows, *NETWORK))[1] for name in READINGS}
        yield replace(found, ours=listed(each, ".2%"), varied={**found.varied, "Max-TD": each})
    yield claim("Random sites are not close to MIPP under DDB (40%)", _random, ddb, *NETWORK)
    yield claim(
        "Under DDB, no placement but random adds more than 10% to the delay",
        _little_delay,
        ddb,
        *NETWORK,
    )
    yield claim("ASP places better than Strategic", _asp, grid, *NETWORK)
    yield claim(
        "Strategic sites with SPT take more bandwidth than MIPP with DDB (up to 80%)",
        _usual_practice,
        pd.concat([spt.query("algorithm == 'strategic'"), ddb.query("algorithm == 'mipp'")]),
        *NETWORK,
    )
    yield claim(
        "300 moves of local search improve random, Max-Degree and Max-Traffic (by 12% to 37%)",
        _local_search,
        of["figure 17"],
        *NETWORK,
        "proxies in local search",
    )
    families = of["figures 18 and 19"]
    parts = {str(name): _mipp_is_best(own) for name, own in families.groupby("family", sort=False)}
    varied = {
        parameter: {name: found for name, (_, found) in parts.items() if name.startswith(model)}
        for parameter, model in (("Waxman links", "waxman"), ("AS-like networks", "scale-free"))
    }
    yield Claim(
        "MIPP is also best on large, Waxman and AS-like networks",
        "; ".join(f"{name}: {ours}" for name, (ours, _) in parts.items()),
        verdicts.all_of(*(verdict for _, verdict in parts.values())),
        varied,
    )
    gains = by_count(of["figure 20"].query("algorithm == 'mipp'"), GAIN, "receivers").xs(40)
    grows = verdicts.above(gains[960] - gains[192])
    yield Claim(
        "The gain of 40 proxies grows from 192 receivers (3.9) to 960 (8.1)",
        f"from {gains[192].mean():.1f} to {gains[960].mean():.1f}, by {grows.text('.1f')}",
        grows,
    )


def _mipp_is_best(rows: pd.DataFrame) -> Finding:
    more = excess(by_count(rows), "mipp")
    parts = {str(name): verdicts.at_least(own, 0) for name, own in more.items()}
    nearest = min(parts, key=lambda name: parts[name].estimate)
    ours = f"the nearest, {nearest}, is {parts[nearest].text('.1%')} above it"
    return ours, verdicts.all_of(*parts.values())


def _max_td(reading: str, limit: float, rows: pd.DataFrame) -> Finding:
    verdict = verdicts.between(excess(by_count(rows), "mipp")[reading], -limit, limit)
    return verdict.text(".2%"), verdict


def _random(rows: pd.DataFrame) -> Finding:
    verdict = verdicts.above(excess(by_count(rows), "mipp")["random"], CLOSE)
    return f"WSDB is {verdict.text('.0%')} higher", verdict


def _asp(rows: pd.DataFrame) -> Finding:
    wsdb = paired(rows, ["routing", "count", "seed"], WSDB)
    verdict = verdicts.above(excess(wsdb, "asp")["strategic"])
    return f"Strategic's WSDB is {verdict.text('.1%')} higher", verdict


def _little_delay(rows: pd.DataFrame) -> Finding:
    added = by_count(rows, DELAY).drop(columns="random") - 1
    parts = {
        f"{name} with {count:.0f} proxies": verdicts.at_most(own, 0.1)
        for count, some in added.groupby("count")
        for name, own in some.items()
    }
    worst = max(parts, key=lambda name: parts[name].estimate)
    return f"the most is {parts[worst].text('.1%')}, by {worst}", verdicts.all_of(*parts.values())


def _usual_practice(rows: pd.DataFrame) -> Finding:
    more = excess(by_count(rows, BANDWIDTH), "mipp")["strategic"]
    verdict, most = verdicts.above(more), more.groupby("count").mean().max()
    return f"{verdict.text('.0%')} more, and up to {most:.0%}", verdict


def _local_search(rows: pd.DataFrame) -> Finding:
    wsdb = paired(rows, ["algorithm", "seed"], WSDB, "local_search")
    saved = 1 - wsdb[300] / wsdb[0]
    parts = {str(name): verdicts.above(own) for name, own in saved.groupby("algorithm")}
    return listed(parts, ".0%"), verdicts.all_of(*parts.values())
