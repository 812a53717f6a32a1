"""Keeps recurring work from crowding out the rest."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_LARGEST_SHARE = 0.1


class Pace:
    """Work is due once in a period, and less often where it would take over a tenth of the CPU."""

    def __init__(self, period: float, share: float = _LARGEST_SHARE) -> None:
        self._period = period
        self._share = share
        self._began = -float("inf")
        self._rest = period

    def set_period(self, period: float) -> None:
        self._period = self._rest = period

    def due(self, patience: float = 1.0) -> bool:
        """With `patience`, only after that many periods."""
        return self.wait(patience) == 0

    def wait(self, patience: float = 1.0) -> float:
        """Seconds until it is due."""
        return max(self._began + patience * self._rest - time.monotonic(), 0.0)

    @contextmanager
    def working(self, *, freely: bool = False) -> Iterator[None]:
        """`freely` is for when nothing else needs the time."""
        self._began, cpu = time.monotonic(), time.thread_time()
        yield
        spent = 0.0 if freely else time.thread_time() - cpu
        self._rest = max(self._period, spent / self._share)
