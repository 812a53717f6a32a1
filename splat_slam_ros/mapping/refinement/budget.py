"""How much of a refinement is spent."""

import math
import time
from collections.abc import Callable


class Budget:
    """It ends after `seconds` or after `steps`, whichever is first, or once `stop()` is true."""

    def __init__(
        self,
        seconds: float = math.inf,
        steps: float = math.inf,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self._seconds, self._steps, self._stop = seconds, steps, stop
        self._start = time.monotonic()
        self.steps_taken = 0

    @property
    def share(self) -> float:
        if min(self._seconds, self._steps) <= 0:
            return 1.0
        by_time = (time.monotonic() - self._start) / self._seconds
        return min(1.0, max(by_time, self.steps_taken / self._steps))

    @property
    def is_spent(self) -> bool:
        return self.share >= 1 or self._stop()
