"""The tracking node's side of its link to mapping."""

import time
from collections.abc import Callable, Iterable

from splat_slam_ros.core.messages import Correction, Keyframe, Message, TrackedFrame
from splat_slam_ros.ros.links.control import Tally, Welcome
from splat_slam_ros.ros.links.journal import Journal
from splat_slam_ros.ros.links.link import Link

# Poses alone are not urgent, and each message wakes two threads on either side.
_BATCH_PERIOD = 0.2
_MOST_ON_THE_LINK = 4


class Uplink:
    def __init__(self, link: Link, take_tally: Callable[[], Tally]) -> None:
        self.journal = Journal()
        self.welcomed = False  # in the link's current epoch
        self.correction: Correction | None = None  # the newest, which mapping may have to be told
        self._link, self._take_tally = link, take_tally
        self._map_id = 0
        self._batch: list[Message] = []
        self._batch_at = time.monotonic()

    @property
    def backlog(self) -> int:
        return len(self.journal) + self._link.backlog

    def catch_up(self, welcome: Welcome) -> bool:
        """Sends mapping what it lacks. False if its map is not ours and cannot be made so."""
        ours = welcome.map_id == self._map_id or (not self._map_id and welcome.empty)
        if not (ours and self.journal.rewind(welcome.serial)):
            return False
        self._map_id, self.welcomed = welcome.map_id, True
        if self.correction is not None:
            self.journal.pass_on(self.correction)
        return True

    def start_over(self, welcome: Welcome) -> None:
        self.journal, self._batch, self.correction = Journal(welcome.serial), [], None
        self._map_id, self.welcomed = welcome.map_id, True

    def send(self, messages: Iterable[object]) -> None:
        urgent = False
        for message in messages:
            if isinstance(message, Keyframe | TrackedFrame):
                self._batch.append(message)
                urgent |= isinstance(message, Keyframe)
            else:
                if self._batch:
                    self.close_batch()
                self.journal.pass_on(message)
        if urgent and self._batch:
            self.close_batch()

    def close_batch(self) -> None:
        self.journal.record(tuple(self._batch), self._take_tally())
        self._batch, self._batch_at = [], time.monotonic()

    def feed(self, *, has_counts: bool) -> None:
        """Hands the link as much as it should hold. The journal is the queue."""
        if (self._batch or has_counts) and time.monotonic() - self._batch_at >= _BATCH_PERIOD:
            self.close_batch()
        while self.welcomed and len(self.journal) and self._link.backlog < _MOST_ON_THE_LINK:
            self._link.send(self.journal.take())
