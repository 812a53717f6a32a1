"""The mapping node's traffic. The other two nodes talk to each other through it, so each
receives its messages in one order, and the map is never behind what they have heard."""

import itertools
import threading
import time
from collections.abc import Iterable
from dataclasses import replace

from splat_slam_ros.core.messages import Correction, Hello, Message, recipients
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.links.control import (
    Batch,
    Connected,
    Flush,
    Flushed,
    Saved,
    Stopping,
    Tally,
    Welcome,
)
from splat_slam_ros.ros.links.link import Link
from splat_slam_ros.ros.links.loop_feed import LoopFeed
from splat_slam_ros.ros.live_session import LiveSession

_FLUSH_TIMEOUT = 60.0


class Hub:
    def __init__(self, loop: EventLoop, session: LiveSession) -> None:
        self._session, self._loop = session, loop
        self._arrival = threading.Event()
        self.tracking = Link(loop.node, "mapping", "tracking", self._wake)
        self.loops = Link(loop.node, "mapping", "loop_closure", self._wake)
        self.loop_feed = LoopFeed(self.loops, session.mapper.atlas)
        self._inbox: list[Message] = [session.mode]
        self._tickets = itertools.count(1)
        self._awaited: int | None = None
        self._updated_at, self._sent_bytes, self._remote_free_at = 0.0, 0, 0.0

    def exchange(self, iterations: int) -> None:
        """Takes what has arrived to the mapper, and sends what is due."""
        for message in self.tracking.receive():
            self._from_tracking(message)
        for message in self.loops.receive():
            self._from_loops(message)
        if self._inbox:
            self._step(0)
            self._send_due()
        if iterations:
            self._step(iterations)
        self._send_due()

    def flush(self, *, final: bool = False) -> None:
        """Brings the map up to date with whichever of the other nodes can be reached."""
        if final:
            self.loops.send(Stopping())
        self.flush_tracking()
        if self.loop_feed.is_open:
            self._awaited = next(self._tickets)
            self.loop_feed.put(Flush(self._awaited, final))
            self._await(self.loops)

    def flush_tracking(self) -> None:
        """Returns once tracking has heard all that was sent, and has handed over all it had."""
        self.exchange(0)
        self._awaited = next(self._tickets)
        self.tracking.send(Flush(self._awaited))
        self._await(self.tracking)

    def start_over(self) -> None:
        """For another map. What is in flight belongs to the old one, and is dropped."""
        self._inbox = [self._session.mode]
        self.loop_feed = LoopFeed(self.loops, self._session.mapper.atlas)
        self.tracking.restart()
        self.loops.restart()

    def announce_mode(self) -> None:
        self._route([self._session.mode])

    def announce_saved(self) -> None:
        self.tracking.send(Saved(self._session.saved_serial))

    def announce_poses(self) -> None:
        """After keyframes were moved by anything but the loop closer, which must begin anew."""
        self.tracking.send(self._session.mapper.atlas.poses.as_correction())
        self._restart_loops()

    def close(self) -> None:
        self.tracking.close()
        self.loops.close()

    def _wake(self) -> None:
        self._arrival.set()
        self._loop.wake()

    def _await(self, link: Link) -> None:
        deadline = time.monotonic() + _FLUSH_TIMEOUT
        while self._awaited and link.alive and time.monotonic() < deadline:
            self._arrival.wait(0.01)
            self._arrival.clear()
            self.exchange(0)
        self.exchange(0)

    def _from_tracking(self, message: object) -> None:
        session = self._session
        if isinstance(message, Connected):
            self._step(0)
            is_empty = not len(session.mapper.atlas.poses)
            self.tracking.send(Welcome(session.folder.note.map_id, session.serial, is_empty))
            self.tracking.send(session.mode)
            self._awaited = None
        elif isinstance(message, Batch):
            if session.admit(message):
                self._route(message.messages)
        elif isinstance(message, Correction):
            self._recover(message)
        else:
            self._from_either(message)

    def _from_loops(self, message: object) -> None:
        if isinstance(message, Connected):
            self.loop_feed.close()
            self._awaited = None
        elif isinstance(message, Hello):
            self._step(0)
            self.loop_feed.open(self._session.mapper.atlas)
        elif isinstance(message, Tally):
            self._session.count("loop_closure", message)
        else:
            self._from_either(message)

    def _from_either(self, message: object) -> None:
        if not isinstance(message, Flushed):
            self._route([message])  # type: ignore[list-item]
        elif message.ticket == self._awaited:
            self._awaited = None

    def _recover(self, correction: Correction) -> None:
        """After a restart, tracking may know a newer correction than the autosave."""
        self._step(0)
        if correction.version >= self._session.mapper.atlas.poses.version:
            self._inbox.append(replace(correction, version=correction.version + 1))
            self._step(0)
        self.announce_poses()

    def _restart_loops(self) -> None:
        self.loop_feed.close()
        self.loops.restart()

    def _route(self, messages: Iterable[Message]) -> None:
        for message in messages:
            receivers = recipients(message)
            if "mapping" in receivers:
                self._inbox.append(message)
            if "tracking" in receivers:
                self.tracking.send(message)
            if "loop_closure" in receivers:
                self.loop_feed.put(message)

    def _step(self, iterations: int) -> None:
        inbox, self._inbox = self._inbox, []
        self._route(self._session.mapper.step(inbox, iterations))

    def _send_due(self) -> None:
        mapper, link, now = self._session.mapper, self.tracking, time.monotonic()
        self.loop_feed.feed(mapper.atlas)
        if link.backlog or not link.alive:
            return
        if link.remote:
            sent, self._sent_bytes = link.sent_bytes - self._sent_bytes, link.sent_bytes
            seconds = 8e-6 * sent / self._session.config.ros.remote_map_rate
            self._remote_free_at = max(self._remote_free_at, self._updated_at) + seconds
        if now >= self._remote_free_at and (update := mapper.map_update()) is not None:
            self._updated_at = now
            link.send(update)
