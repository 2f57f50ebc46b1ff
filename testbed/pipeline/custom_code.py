"""Loads and calls users' functions, and turns their failures into messages."""

import hashlib
import inspect
import random
import sys
import sysconfig
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict
from functools import lru_cache
from importlib.metadata import EntryPoint
from pathlib import Path
from types import ModuleType
from typing import Any

import networkx as nx
import numpy as np

from testbed.errors import InputError, NoPlanError, did_you_mean
from testbed.network.text import beside
from testbed.scenario.model import Scenario

Function = Callable[..., Any]
_NOT_THE_USERS = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<", __file__)


def load_function(reference: str) -> Function:
    """The function that `FILE.py:FUNCTION` names. The file may import those beside it."""
    file, _, name = reference.rpartition(":")
    if not (file.endswith(".py") and name):
        raise InputError(f'write your own algorithm as FILE.py:FUNCTION, not "{reference}"')
    path = beside(Path(), file)
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    with _blaming(f"cannot load {file}"):
        module = _module(path, source)
    function = getattr(module, name, None)
    if not callable(function):
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        hint = did_you_mean(name, own) or (f"; it has {', '.join(own)}" if own else "")
        raise InputError(f'{file} has no function "{name}"{hint}')
    return function


def load_entry_point(entry: EntryPoint) -> Function:
    with _blaming(f"cannot load the installed algorithm {entry.name} ({entry.value})"):
        function: Function = entry.load()
    return function


def call(name: str, function: Function, scenario: Scenario) -> tuple[Any, float]:
    """The function's answer and its seconds. It gets copies, so it cannot sway the checker."""
    graph: nx.Graph[str] = nx.Graph(scenario.network.graph)
    for node in scenario.network.nodes:
        graph.nodes[node.name].update((k, v) for k, v in asdict(node).items() if v is not None)
    arguments = graph, scenario.problem.model_copy(deep=True)
    extras = _extras(name, function, {"seed": scenario.seed, "time_limit_s": scenario.time_limit_s})
    with _blaming(f"{name} failed"), _seeded(scenario.seed):
        started = time.monotonic()
        answer = _settled(function(*arguments, **extras))
        return answer, time.monotonic() - started


def _extras(name: str, function: Function, offered: dict[str, Any]) -> dict[str, Any]:
    try:
        signature = inspect.signature(function)
        wanted = {key: value for key, value in offered.items() if key in signature.parameters}
        signature.bind(None, None, **wanted)
    except ValueError:  # a compiled function may have no signature
        return {}
    except TypeError:
        raise InputError(
            f"{name} must take (graph, problem), and may also take {' and '.join(offered)}"
        ) from None
    return wanted


def _settled(answer: Any) -> Any:
    """Run generators now, while failures are still the function's and its time is counted."""
    if isinstance(answer, Mapping):
        return {str(key): _settled(value) for key, value in answer.items()}
    if isinstance(answer, np.ndarray):
        return answer.tolist()
    if isinstance(answer, set | frozenset):
        return sorted(answer, key=str)
    return list(answer) if isinstance(answer, Iterator) else answer


@lru_cache(maxsize=32)
def _module(path: Path, source: bytes) -> ModuleType:
    module = ModuleType(f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up here
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, str(path), "exec"), vars(module))
    return module


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    python_state, numpy_state = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


@contextmanager
def _blaming(what: str) -> Iterator[None]:
    """Keep the user's prints off standard output, and name their line that raised."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except NoPlanError as error:  # their proof is not one that we can check
        raise NoPlanError(error.reason, proven=False) from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)]
        calls = "".join(f"\n  {f.filename}:{f.lineno} in {f.name}: {f.line}" for f in theirs[-5:])
        raise InputError(f"{what}: {type(error).__name__}: {error}{calls}") from error
