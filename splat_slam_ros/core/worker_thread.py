"""Runs a worker on a thread of its own, and hands messages to it and from it."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from splat_slam_ros.core.messages import Message

T = TypeVar("T")
Work = Callable[[list[Message]], list[Message]]


class WorkerThread:
    def __init__(self, name: str) -> None:
        self.mail: list[Message] = []
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=name)
        self._turns: deque[Future[list[Message]]] = deque()

    @property
    def turns(self) -> int:
        """How many have been started and not collected."""
        return len(self._turns)

    def start(self, work: Work) -> None:
        """Queues a turn on all the mail so far."""
        mail, self.mail = self.mail, []
        self._turns.append(self._thread.submit(work, mail))

    def collect(self, lag: int) -> list[Message]:
        """Waits for all but the last `lag` turns, so the result does not depend on timing."""
        turns = range(len(self._turns) - lag)
        return [message for _ in turns for message in self._turns.popleft().result()]

    def collect_finished(self) -> list[Message]:
        return self.collect(sum(not turn.done() for turn in reversed(self._turns)))

    def call(self, function: Callable[[], T]) -> T:
        """Runs it between two turns. Any thread may ask."""
        return self._thread.submit(function).result()

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
