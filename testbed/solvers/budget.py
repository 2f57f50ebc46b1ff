"""The seed and the time that a search may use."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class Budget:
    """Searches poll `expired` and return their best plan once it is true."""

    def __init__(self, seed: int, seconds: float, stop: threading.Event | None = None) -> None:
        self.seed = seed
        self._deadline = time.monotonic() + seconds
        self._stop = stop or threading.Event()

    @property
    def remaining_s(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._deadline - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining_s == 0

    @property
    def interrupted(self) -> bool:
        return self._stop.is_set()

    def random(self) -> np.random.Generator:
        """A fresh generator that always starts the same way for this seed."""
        return np.random.default_rng(self.seed)

    def share(self, fraction: float) -> "Budget":
        """A budget for one phase: this fraction of the time that is left."""
        return Budget(self.seed, self.remaining_s * fraction, self._stop)

    @contextmanager
    def expiring_on_interrupt(self) -> Iterator[None]:
        """Let a first Ctrl-C end the search. A second one raises KeyboardInterrupt as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self._stop.set()

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
