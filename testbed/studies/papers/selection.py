"""The points that `reproduce --only EXPERIMENT[,COLUMN=VALUE...]` names."""

from collections.abc import Sequence

from testbed.errors import InputError, did_you_mean
from testbed.studies.execution.point import Point


def experiment_of(selection: str) -> str:
    return selection.partition(",")[0].strip()


def selected(points: Sequence[Point], selections: Sequence[str]) -> list[Point]:
    """The points of any of the selections, each once and in the study's order."""
    chosen = {id(point) for selection in selections for point in _matching(points, selection)}
    return [point for point in points if id(point) in chosen]


def _matching(points: Sequence[Point], selection: str) -> Sequence[Point]:
    owner, experiment = "this study", experiment_of(selection)
    _require(experiment, _values(points, "experiment"), f"{owner} has no experiment")
    points, owner = _with(points, "experiment", experiment), experiment
    for condition in selection.split(",")[1:]:
        column, equals, value = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f'in --only "{selection}", write "{column}" as COLUMN=VALUE')
        columns = list(dict.fromkeys(name for point in points for name in point.labels))
        _require(column, columns, f'"{owner}" has no column')
        _require(value, _values(points, column), f'"{owner}" has no point whose {column} is')
        points, owner = _with(points, column, value), f"{owner},{column}={value}"
    return points


def _values(points: Sequence[Point], column: str) -> list[str]:
    return list(dict.fromkeys(str(p.labels[column]) for p in points if column in p.labels))


def _with(points: Sequence[Point], column: str, value: str) -> list[Point]:
    return [p for p in points if column in p.labels and str(p.labels[column]) == value]


def _require(name: str, known: Sequence[str], complaint: str) -> None:
    if name not in known:
        hint = did_you_mean(name, known) or f"; choose from: {', '.join(known)}"
        raise InputError(f'{complaint} "{name}"{hint}')
