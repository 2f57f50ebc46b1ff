"""Sets the algorithms' figures on the same instances side by side."""

import pandas as pd

from testbed.studies.papers.study import paired

NODES, DELAY, VARIATION = "metrics.nodes", "metrics.delay_ms", "metrics.variation_ms"
BOUND = "metrics.max_delay_ms"
INSTANCE = ["nodes", "clients", "factor", "seed"]
_LABELS = [*INSTANCE, "algorithm", "varied", "value", "models", "timed_out", "cpu_s", "solve_s"]


def with_every_column(rows: pd.DataFrame) -> pd.DataFrame:
    """The solved rows, with an empty column for anything that no point gave."""
    wanted = [*_LABELS, NODES, DELAY, VARIATION, BOUND]
    rows = rows.reindex(columns=rows.columns.union(wanted, sort=False))
    return rows[rows["algorithm"].notna() & (rows["experiment"] != "streamed")]


def of_figure(rows: pd.DataFrame, figure: str) -> pd.DataFrame:
    return rows[rows["experiment"] == f"figure {figure}"]


def values(rows: pd.DataFrame, figure: str, algorithm: str, value: str = NODES) -> pd.Series:
    """An algorithm's figure on each instance; missing where it has no plan."""
    own = of_figure(rows, figure)
    own = own.assign(**{value: own[value].where(own[NODES].notna())})
    return paired(own, INSTANCE, value).reindex(columns=[algorithm])[algorithm]


def ratio(rows: pd.DataFrame, figure: str, one: str, other: str, value: str = NODES) -> pd.Series:
    return values(rows, figure, one, value) / values(rows, figure, other, value)


def over_optimum(rows: pd.DataFrame, figure: str, algorithm: str) -> pd.Series:
    """Service nodes over the optimum's, on the instances where `auto` proved it."""
    proven = rows[(rows["algorithm"] != "auto") | (rows["status"] == "optimal")]
    return ratio(proven, figure, algorithm, "auto")


def has_plan(rows: pd.DataFrame, figure: str, algorithm: str) -> pd.Series:
    """Whether the algorithm found a plan, on each instance that is known to have one."""
    possible = values(rows, figure, "auto").notna()
    return values(rows, figure, algorithm).notna().astype("boolean").where(possible)
