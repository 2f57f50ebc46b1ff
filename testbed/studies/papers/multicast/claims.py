"""Cheng and Lin's claims, judged on the rows of their experiments."""

from collections.abc import Callable, Iterator

import pandas as pd

from testbed.studies.papers import verdicts
from testbed.studies.papers.multicast.experiments import (
    ALGORITHMS,
    EXPERIMENTS,
    FAMILIES,
    FEW_NODES,
    SCHEDULES,
)
from testbed.studies.papers.optimum import beside_the_optimum
from testbed.studies.papers.study import Chart, Claim, Section, Table, paired
from testbed.studies.papers.verdicts import Verdict

_PUBLISHED_SAVING = {"grid": 0.1618, "cellular": 0.2323, "random": 0.1041, "scale-free": 0.1102}
_INSTANCE = ["family", "receivers", "seed"]
_SHOWN = 32  # the experiments in their Table 2
Finding = tuple[str, Verdict]


def findings(rows: pd.DataFrame) -> Iterator[Claim | Section]:
    of = dict(iter(rows.groupby("experiment")))
    rows, long_rows = of["table 2"], _replaced(of["table 2"], of["gaps"])
    table, long = _table(rows), _table(long_rows)
    # For each parameter of ours, the results on the same sample at each of its values.
    others = {
        "step schedule": {
            _schedule("gaps"): long,
            _schedule("step schedule"): _table(_replaced(long_rows, of["step schedule"])),
            _schedule("table 2"): table[table.index.isin(long.index)],
        },
        "scale-free size": {
            str(FAMILIES["scale-free"]["nodes"]): long,
            str(FEW_NODES): _table(_replaced(long_rows, of["scale-free size"])),
        },
    }
    for claims, main in ((_COST_CLAIMS, table), (_GAP_CLAIMS, long)):
        for paper, judge in claims.items():
            varied = {
                name: {value: judge(results)[1] for value, results in values.items()}
                for name, values in others.items()
            }
            yield Claim(paper, *judge(main), varied)
    yield _section(table, long, rows)


def _schedule(experiment: str) -> str:
    schedule = SCHEDULES[experiment]
    return f"{schedule.iterations:,} iterations, halved after {schedule.patience}"


def _replaced(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """The rows of the seeds that `others` has, with `others` in place of their counterparts."""
    both = pd.concat([rows[rows["seed"].isin(others["seed"])], others])
    return both.drop_duplicates([*_INSTANCE, "algorithm"], keep="last")


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    """As in the paper, the gap is a share of the bound, and the saving of the Lagrangian cost."""
    table = paired(rows, _INSTANCE).reindex(columns=ALGORITHMS)
    table["bound"] = paired(rows, _INSTANCE, "bound")["lagrangian"]
    table["gap"] = table["lagrangian"] / table["bound"] - 1
    table["saving"] = table["mtm"] / table["lagrangian"] - 1
    return table.dropna()


def _saves(table: pd.DataFrame) -> Finding:
    verdict = verdicts.above(table["saving"])
    return f"by {verdict.text('.1%')}", verdict


def _saves_a_tenth(table: pd.DataFrame) -> Finding:
    savings = dict(iter(table["saving"].groupby("family")))
    among = EXPERIMENTS // len(FAMILIES)
    parts = [verdicts.sometimes(own >= 0.1, among) for own in savings.values()]
    largest = ", ".join(f"{name} {savings[name].max():.1%}" for name in FAMILIES)
    return f"{largest}; the best of {len(table) // len(FAMILIES)} each", verdicts.all_of(*parts)


def _largest_saving(table: pd.DataFrame) -> Finding:
    verdict = verdicts.sometimes(table["saving"] >= max(_PUBLISHED_SAVING.values()), EXPERIMENTS)
    return f"{table['saving'].max():.1%}, the best of {len(table)}", verdict


def _is_best(table: pd.DataFrame) -> Finding:
    best = table["lagrangian"] <= table[["mtm", "mtm-tie-break", "mtm-drop-add"]].min(axis=1)
    verdict = verdicts.share_between(best, verdicts.NEARLY_ALWAYS)
    return f"on {verdict.text('.1%')}", verdict


def _drop_and_add(table: pd.DataFrame) -> Finding:
    verdict = verdicts.above(1 - table["mtm-drop-add"] / table["mtm"])
    return f"by {verdict.text('.2%')}", verdict


def _tie_breaking(table: pd.DataFrame) -> Finding:
    change = table["mtm-tie-break"] - table["mtm"]
    parts = [verdicts.sometimes(flags, _SHOWN) for flags in (change < 0, change > 0)]
    counts = f"better on {(change < 0).sum()} and worse on {(change > 0).sum()} of {len(change)}"
    return counts, verdicts.all_of(*parts)


def _small_gaps(table: pd.DataFrame) -> Finding:
    verdict = verdicts.share_between(table["gap"].drop("random", level="family") < 0.1, 0.6)
    return verdict.text(".0%"), verdict


def _random_gaps(table: pd.DataFrame) -> Finding:
    gaps = table["gap"].unstack("family")
    verdict = verdicts.above(gaps["random"] - gaps.drop(columns="random").mean(axis=1))
    ours = f"larger by {verdict.text('.1%')}; mean {gaps['random'].mean():.1%}"
    return f"{ours}, at most {gaps['random'].max():.1%}", verdict


_SAVINGS = ", ".join(f"{name} {saving:.2%}" for name, saving in _PUBLISHED_SAVING.items())
_COST_CLAIMS: dict[str, Callable[[pd.DataFrame], Finding]] = {
    "The Lagrangian heuristic costs less than M-T-M": _saves,
    f"In each family it saves up to 10% or more ({_SAVINGS})": _saves_a_tenth,
    "It saves up to 23.23%, the best of 2,000": _largest_saving,
    "It is in general as good as the other three (taken as: on 95% of instances)": _is_best,
    "Drop-and-add lowers the cost of M-T-M's trees": _drop_and_add,
    "Breaking ties by demand is sometimes better and sometimes worse": _tie_breaking,
}
_GAP_CLAIMS: dict[str, Callable[[pd.DataFrame], Finding]] = {
    "On regular and scale-free networks, 60% of the gaps are under 10%": _small_gaps,
    "Random networks leave larger gaps (up to 54%)": _random_gaps,
}


def _section(table: pd.DataFrame, long: pd.DataFrame, rows: pd.DataFrame) -> Section:
    costs = table.drop(columns=["bound", "gap"]).assign(saving=100 * table["saving"])
    shown = costs.assign(gap=100 * long["gap"]).reset_index()
    means = shown.drop(columns="seed").groupby(["family", "receivers"]).mean()
    means["largest saving"] = shown.groupby(["family", "receivers"])["saving"].max()
    charts = [
        Chart(title, shown, "receivers", value, "family", y_label=f"{value} (%)")
        for title, value in (("Saving over M-T-M", "saving"), ("Gap to the bound", "gap"))
    ]
    return Section(
        "Table 2",
        "As in the paper, a gap is in percent of the bound, and a saving in percent of the "
        "Lagrangian heuristic's cost. The gaps are those of the sample with more iterations.",
        [
            *charts,
            Table("Mean tree costs", means.reset_index()),
            beside_the_optimum(rows, _INSTANCE, ["family"], "lagrangian"),
        ],
    )
