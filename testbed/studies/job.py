"""A job: a point with its scenario read and its files found, ready to go to any worker."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, is_dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from testbed.errors import InputError
from testbed.pipeline.custom import REGISTERED
from testbed.scenario.overrides import apply_overrides
from testbed.studies.inputs import InputFile, files_of, read_keys
from testbed.studies.own_code import algorithm_files, fingerprint
from testbed.studies.point import Point, Row
from testbed.studies.rows import STANDARD


@dataclass(frozen=True, slots=True)
class Job:
    """Jobs with the same `key` have the same labels, settings, file contents and release."""

    key: str
    point: Point  # its scenario is no longer a path
    files: tuple[InputFile, ...]


@cache
def release() -> str:
    return version("multicast-testbed")


def jobs_for(points: Iterable[Point]) -> list[Job]:
    """Read each scenario file once, so that editing it cannot change a sweep under way."""
    read = cache(read_keys)
    here = Path.cwd()
    registered = [(name, _digest(fingerprint(f))) for (_, name), f in REGISTERED.items()]
    jobs, labelled = [], set()
    for point in points:
        base = here
        if isinstance(point.scenario, str | Path):
            keys, base = read(point.scenario)
            point = replace(point, scenario=keys)
        if taken := point.labels.keys() & STANDARD:
            raise InputError(f'the label "{min(taken)}" is the name of a standard column')
        labels = _digest([sorted(point.labels.items()), point.emulate])
        if labels in labelled:
            raise InputError(f"{describe(point.labels)} is listed twice")
        labelled.add(labels)
        jobs.append(_job(point, base, registered))
    return jobs


def describe(labels: Row) -> str:
    return ", ".join(f"{name}={value}" for name, value in labels.items())


def split_algorithm(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """Take `FILE.py:FUNCTION` out of the overrides: a caller may ask for it, a scenario not."""
    others = dict(overrides)
    return others, others.pop("algorithm") if ":" in str(others.get("algorithm")) else None


def _job(point: Point, base: Path, registered: list[tuple[str, str]]) -> Job:
    overrides, algorithm = split_algorithm(point.overrides)
    files = []
    own = []
    if isinstance(point.scenario, Mapping):
        keys = apply_overrides(point.scenario, overrides)
        files = files_of(keys, base)
        own = [mark for name, mark in registered if name == keys.get("algorithm")]
    if algorithm:
        files += algorithm_files(algorithm)
    what = [sorted(point.labels.items()), point.scenario, sorted(point.overrides.items())]
    how = [point.emulate, point.solve, point.measure, point.compute, own, release()]
    return Job(_digest([what, how, [file.digest for file in files]]), point, tuple(files))


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=_plain).encode()).hexdigest()[:20]


def _plain(value: Any) -> Any:
    """A stand-in that is the same in every process, which a pickle or an address is not."""
    if isinstance(value, partial):
        return [value.func, value.args, sorted(value.keywords.items())]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, nx.Graph):
        return [value.graph, list(value.nodes(data=True)), list(value.edges(data=True))]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value)
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, Path | range) or is_dataclass(value):
        return repr(value)
    raise InputError(f"a sweep cannot store a {type(value).__name__}; give plain keys and values")
