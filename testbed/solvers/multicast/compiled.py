"""Runs the kernels, compiled by numba where that pays. Both ways give the same results.

Loading the compiled kernels takes about half a second, and compiling them far longer than most
time limits. So small jobs are interpreted, and no search ever waits for the compiler: when the
cache is empty, a separate process fills it while the search goes on interpreted.
`python -m testbed.solvers.multicast` fills it beforehand.
"""

import fcntl
import functools
import hashlib
import inspect
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

import numpy as np

from testbed.solvers.arcs import Arcs, arcs_between
from testbed.solvers.budget import Budget
from testbed.solvers.multicast.kernels import ascent, descent, drop_add, flow, grow, moves, shape
from testbed.solvers.multicast.kernels import long_links as long

P = ParamSpec("P")
R = TypeVar("R")
Kernels = dict[Callable[..., Any], Callable[..., Any]]

_MODULES = ascent, descent, drop_add, flow, grow, long, moves, shape
_LOADING_S = 0.7  # a search with less time than this left does not start to load
_PATIENCE_S = 0.2  # so much interpreting, or a network of more arcs than the next, makes it pay
_SMALL_ARCS = 1000


class _Cache:
    """This process's compiled kernels."""

    def __init__(self) -> None:
        self.kernels: Kernels = {}
        self.interpreted_s = 0.0
        self.filling: threading.Thread | None = None
        self.given_up = False
        self._lock = threading.Lock()

    def load(self) -> None:
        with self._lock:
            if self.kernels or self.given_up or (self.filling and self.filling.is_alive()):
                return
            try:
                self.kernels = _build(may_compile=False)
            except _NotCachedError:
                self.given_up = self.filling is not None
                if not self.given_up:
                    self.filling = threading.Thread(target=_start_filling().wait, daemon=True)
                    self.filling.start()
            except (RuntimeError, OSError):  # numba has no folder that it can use for its cache
                self.given_up = True


_CACHE = _Cache()


class Runner:
    """Calls kernels. Within `with`, it raises their `stop` flag when the budget ends."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.stop = np.zeros(1, dtype=np.bool_)
        self._done = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def _watch(self) -> None:
        while not self.budget.expired and not self._done.wait(0.01):
            pass
        self.stop[0] = True

    def __call__(
        self,
        kernel: Callable[Concatenate[Arcs, P], R],
        arcs: Arcs,
        /,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> R:
        pays = len(arcs.head) > _SMALL_ARCS or _CACHE.interpreted_s > _PATIENCE_S
        if not _CACHE.kernels and pays and self.budget.remaining_s > _LOADING_S:
            _CACHE.load()
        if kernel in _CACHE.kernels:
            return cast(R, _CACHE.kernels[kernel]((arcs, *args)))
        started = time.monotonic()
        result = kernel(arcs, *args, **kwargs)
        _CACHE.interpreted_s += time.monotonic() - started
        return result


def slow_notes() -> tuple[str, ...]:
    """What a plan should say if its search would have been faster with the compiled kernels."""
    if _CACHE.given_up:
        return ("the search ran uncompiled and slowly: set NUMBA_CACHE_DIR to a writable folder",)
    if _CACHE.filling and not _CACHE.kernels:
        return ("the search ran slowly while it was being compiled; the next will be faster",)
    return ()


class _NotCachedError(Exception):
    pass


@functools.cache
def _dispatchers() -> Kernels:
    import numba
    from numba.extending import register_jitable

    for module in _MODULES:
        for function in vars(module).values():
            if inspect.isfunction(function) and function.__module__ == module.__name__:
                register_jitable(function)
    sources = b"".join(Path(inspect.getfile(module)).read_bytes() for module in _MODULES)
    digest = hashlib.sha256(sources).hexdigest()

    def dispatcher(kernel: Callable[..., Any]) -> Any:
        # numba watches one source file only, but its cache key covers what a function closes over.
        def entry(args: tuple[Any, ...]) -> Any:
            _ = digest
            return kernel(*args)

        entry.__qualname__ = kernel.__name__
        return numba.njit(cache=True, nogil=True)(entry)

    return {kernel: dispatcher(kernel) for kernel in _examples()}


def _examples() -> dict[Callable[..., Any], tuple[Any, ...]]:
    """Arguments of the types that each kernel takes."""
    ints, floats, stop = np.zeros(1, dtype=np.int64), np.zeros(1), np.zeros(1, dtype=np.bool_)
    arcs, table = arcs_between(1, ints, ints), np.zeros((1, 1))
    return {
        grow.grow: (arcs, floats, 0, floats, ints, floats),
        drop_add.drop_and_add: (arcs, floats, 0, floats, ints, ints, stop),
        descent.descend: (arcs, floats, 0, floats, ints, ints, 0, stop),
        ascent.ascend: (arcs, table, 0, ints, ints, floats, ints, stop),
        flow.violated_cuts: (arcs, table, 0, ints, ints, ints, stop),
        long.long_links: (arcs, floats, stop, stop),
    }


def _build(may_compile: bool) -> Kernels:
    import numba
    from numba.core import event

    def refuse(*_: object) -> None:
        if not may_compile:
            raise _NotCachedError

    listener = type("Refusal", (event.Listener,), {"on_start": refuse, "on_end": refuse})()
    kernels: dict[Callable[..., Any], Any] = _dispatchers()
    with event.install_listener("numba:compile", listener):
        for kernel, example in _examples().items():
            # One signature each, so that no later call can start the compiler.
            kernels[kernel].disable_compile(False)
            kernels[kernel].compile((numba.typeof(example),))
            kernels[kernel].disable_compile()
    return kernels


def _start_filling() -> "subprocess.Popen[bytes]":
    """The process may outlive this one: otherwise short commands would never fill the cache."""
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", "testbed.solvers.multicast"]
    return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, process_group=0)


def prepare() -> None:
    """Load the compiled kernels now, compiling them first if need be."""
    with Path(__file__).open("rb") as this_file:
        fcntl.flock(this_file, fcntl.LOCK_EX)  # parallel solves share one compilation
        _CACHE.kernels = _build(may_compile=True)
