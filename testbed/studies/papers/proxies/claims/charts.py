"""Our versions of the paper's figures and tables."""

from collections.abc import Iterator

import pandas as pd

from testbed.studies.papers.optimum import beside_the_optimum
from testbed.studies.papers.proxies.claims.measures import (
    BANDWIDTH,
    CAPACITY,
    DELAY,
    GAIN,
    NETWORK,
    WSDB,
    Experiments,
    usual,
)
from testbed.studies.papers.proxies.experiments import INCREASES
from testbed.studies.papers.study import Chart, Section, Table


def sections(of: Experiments) -> Iterator[Section]:
    main = {name: usual(rows, *NETWORK) for name, rows in of.items()}
    yield _end_systems(main["table 1"], main["figure 21"])
    yield _routings(usual(main["figure 10"], "proxies in figure 10"), main["figures 11 to 16"])
    yield _placements(main["figures 11 to 16"], usual(main["figure 17"], "proxies in local search"))
    cells = ["routing", "count"]
    table = beside_the_optimum(of["optimum"], [*cells, "seed"], cells, "mipp")
    yield Section("Beyond the paper", "WSDB, with auto run until it ends.", [table])
    yield _other_networks(of["figures 18 and 19"], of["figure 20"])
    yield _adaptive(usual(of["adaptive"], "proxies in adaptation", "power laws of the traffic"))
    cases, limited = ("unlimited", "unaware", "aware"), usual(of["capacity"], *CAPACITY)
    yield Section(
        "Capacities",
        "Each proxy and the source can send 5 to 12 copies. An overloaded one is taken to add one "
        "mean link delay for each whole capacity by which it is over.",
        [Chart("Figure 27", limited, "count", cases, x_label="proxies", y_label=DELAY)],
    )


def _by_count(title: str, rows: pd.DataFrame, value: str, by: str = "algorithm") -> Chart:
    return Chart(title, rows, "count", value, by, x_label="proxies", y_label=value)


def _spread(title: str, rows: pd.DataFrame, by: str) -> Chart:
    long = rows[rows["count"] == 20].melt(by, [f"within_{percent}" for percent in INCREASES])
    long["increase"] = long.variable.str.removeprefix("within_").astype(int)
    return Chart(
        title, long, "increase", "value", by, "line", "delay increase (%)", "share of clients"
    )


def _relative(title: str, rows: pd.DataFrame, grid: pd.DataFrame) -> Table:
    best = grid.groupby(["count", "seed"])[WSDB].transform("min")
    rows = rows.assign(ratio=rows[WSDB] / best)[rows["count"].isin([10, 40])]
    table = rows.groupby(["count", "algorithm", "routing"]).ratio.agg(["min", "mean", "max"])
    return Table(title, table.reset_index(), "WSDB over the best on the same network.")


def _end_systems(table: pd.DataFrame, sweep: pd.DataFrame) -> Section:
    items: list[Chart | Table] = [
        Table("Table 1", table.groupby("algorithm")[[DELAY, BANDWIDTH]].mean().reset_index())
    ]
    for routing, rows in sweep.groupby("routing", sort=False):
        placed, ends = rows[rows.algorithm == "mipp"], rows[rows.algorithm == "end-system"]
        both = pd.concat([placed, *(ends.assign(count=n) for n in placed["count"].unique())])
        items.append(_by_count(f"Figure 21, {routing}", both, WSDB))
    return Section("Proxies and end systems", "", items)


def _routings(weights: pd.DataFrame, grid: pd.DataFrame) -> Section:
    rows = grid[grid.algorithm.isin(["random", "mipp"])]
    curve = weights.groupby(["algorithm", "lambda"])[[DELAY, BANDWIDTH]].mean().reset_index()
    items: list[Chart | Table] = [
        Chart("Figure 10", curve, DELAY, BANDWIDTH, "algorithm", "scatter"),
        Table("Figure 10, by lambda", curve),
    ]
    for algorithm, own in rows.groupby("algorithm"):
        items += [
            _by_count(f"Figure 11, {algorithm}", own, y, "routing")
            for y in (DELAY, BANDWIDTH, WSDB)
        ]
        items.append(_spread(f"Figure 12, {algorithm}", own, "routing"))
    text = "Delay and bandwidth are relative to IP multicast's throughout."
    return Section("Routings", text, [*items, _relative("Figure 13", rows, grid)])


def _placements(grid: pd.DataFrame, searched: pd.DataFrame) -> Section:
    spt, ddb = grid[grid.routing == "spt"], grid[grid.routing == "ddb"]
    items: list[Chart | Table] = [
        _by_count("Figure 14a, DDB", ddb, DELAY),
        _spread("Figure 14b, DDB", ddb, "algorithm"),
    ]
    for figure, value in (("14", BANDWIDTH), ("14", WSDB), ("16", GAIN)):
        items += [
            _by_count(f"Figure {figure}, {n}", r, value) for n, r in (("SPT", spt), ("DDB", ddb))
        ]
    items.append(_relative("Figure 15", pd.concat([spt, ddb]), grid))
    items.append(Chart("Figure 17", searched, "local_search", WSDB, "algorithm", x_label="moves"))
    return Section("Placements", "", items)


def _other_networks(families: pd.DataFrame, audiences: pd.DataFrame) -> Section:
    charts = [_by_count(f"Figures 18 and 19, {f}", r, WSDB) for f, r in families.groupby("family")]
    charts += [
        _by_count(f"Figure 20, {n} receivers", audiences[audiences.receivers == n], WSDB)
        for n in (192, 960)
    ]
    text = "Scale-free networks stand in for the paper's BGP graphs."
    return Section("Other networks and audiences", text, charts)


def _adaptive(rows: pd.DataFrame) -> Section:
    monthly = rows[rows.days == 30]
    table = monthly.groupby(["drift", "placement"])[
        ["bandwidth", "foresight_bandwidth", "moved"]
    ].mean()
    items: list[Chart | Table] = [Table("Tables 3 and 4", table.reset_index())]
    items.append(Chart("Figure 23", usual(rows, "drift"), "days", "bandwidth", "placement"))
    for drift, own in monthly.groupby("drift"):
        items += [
            Chart(f"Figure {n}, drift {drift:.0%}", own, "period", y, "placement")
            for n, y in ((24, "bandwidth"), (25, "foresight_bandwidth"), (26, "moved"))
        ]
    text = (
        "The claims are judged on traffic whose statistics stay the same, as the paper describes "
        "it. With drift, a fifth of the sources trade their popularity every 30 days."
    )
    return Section("Adaptive placement", text, items)
