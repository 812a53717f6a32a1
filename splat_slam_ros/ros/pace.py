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
        return time.monotonic() - self._began >= patience * self._rest

    @contextmanager
    def working(self) -> Iterator[None]:
        self._began, cpu = time.monotonic(), time.thread_time()
        yield
        self._rest = max(self._period, (time.thread_time() - cpu) / self._share)


def set_period(publisher: object, period: float) -> None:
    """For any publisher that keeps a `Pace`."""
    for part in vars(publisher).values():
        if isinstance(part, Pace):
            part.set_period(period)
