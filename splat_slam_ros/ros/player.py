"""Plays a recording on the input topics."""

import itertools
import logging
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from rclpy.node import Node

from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io import Source
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.links.control import Played, Progress
from splat_slam_ros.ros.links.player_line import PlayerLine
from splat_slam_ros.ros.recorded_sensors import RecordedSensors
from splat_slam_ros.settings.frames import FrameSettings

_LOG = logging.getLogger(__name__)

_DISCOVERY_TIME = 3.0
# A participant announces itself five times in its first half second. What is published before the
# others have answered does not reach them.
_ANNOUNCEMENTS = 1.0
_CLOCK_PERIOD = 0.05
_LONGEST_PAUSE = 5.0  # seconds; a longer gap is a break in the recording, and is shortened
# A player that falls further behind slows down, since frames in a burst would be dropped.
_MOST_BEHIND = 0.1
# After this many reports of an idle tracker, a frame is taken never to have reached it.
_IDLE_REPORTS = 30
_SILENT_AFTER = 10.0


class Player:
    """`keep_going` is asked often, and ends the playing by returning False."""

    def __init__(
        self, node: Node, frames: FrameSettings, keep_going: Callable[[], bool] = lambda: True
    ) -> None:
        self._node, self._frames, self._keep_going = node, frames, keep_going
        self._loop = EventLoop(node)
        self._line = PlayerLine(self._loop, Progress, self._on_progress, wakes=True)
        self._progress, self._heard_at, self._idle_reports = Progress(), 0.0, 0
        self._id, self._count = secrets.randbits(62) + 1, 0
        self._held_out: deque[int] = deque(maxlen=16)

    def play(
        self,
        source: Source,
        *,
        rate: float = 1.0,
        lockstep: bool = False,
        expects_tracking: bool = False,
        holdout: int = 0,
    ) -> Iterator[tuple[int, Frame]]:
        """Yields each frame just before it goes out. In `lockstep`, each waits for tracking."""
        if source.cameras:
            _LOG.warning(
                "Only %s is played. For all cameras, use `ros2 bag play` and ros.extra_cameras.",
                source.cameras[0],
            )
        items = source.with_hints(self._frames)
        first = next(items)
        sensors = RecordedSensors(self._node, self._frames, first[1], first[2] or Hints())
        self._greet(source, sensors, lockstep or expects_tracking)
        due, stamp = time.monotonic(), first[1].stamp_ns
        for number, frame, hints in itertools.chain([first], items):
            if holdout and (number + 1) % holdout == 0:
                self._held_out.append(frame.stamp_ns)
                self._tell(source)
            gap = min(max((frame.stamp_ns - stamp) / SECOND_NS, 0.0), _LONGEST_PAUSE)
            due = max(due + gap / rate, time.monotonic() - _MOST_BEHIND)
            self._sleep(due, sensors, frame.stamp_ns, rate)
            if not self._keep_going():
                break
            yield number, frame
            sensors.publish(frame, hints or Hints())
            stamp, self._count, self._idle_reports = frame.stamp_ns, self._count + 1, 0
            if lockstep:
                self._await_frame(stamp, patient=True)
        self._await_frame(stamp, patient=False)
        self._wait_until(lambda: self._is_concluded(source))
        sensors.drain()

    def _greet(self, source: Source, sensors: RecordedSensors, patient: bool) -> None:
        deadline = time.monotonic() + _DISCOVERY_TIME
        announced = time.monotonic() + _ANNOUNCEMENTS
        self._wait_until(lambda: time.monotonic() > announced)
        self._wait_until(
            lambda: (self._is_heard and sensors.has_met_everyone) or time.monotonic() > deadline
        )
        if patient and not self._is_heard:
            _LOG.warning("Waiting for the tracking node in %s.", self._node.get_namespace())
        if patient or self._is_heard:
            self._wait_until(lambda: self._is_answered(source, sensors, patient))
        elif not sensors.has_listener:
            _LOG.warning("Nobody listens in %s yet; playing anyway.", self._node.get_namespace())

    @property
    def _is_heard(self) -> bool:
        return self._heard_at > 0 and time.monotonic() - self._heard_at < _SILENT_AFTER

    def _is_answered(self, source: Source, sensors: RecordedSensors, patient: bool) -> bool:
        self._tell(source)
        if not (self._is_heard or patient):
            return True
        progress = self._progress
        # Tracking may read other topics than these.
        connected = sensors.has_listener or self._idle_reports > _IDLE_REPORTS
        return progress.ready and progress.player == self._id and connected

    def _is_concluded(self, source: Source) -> bool:
        self._tell(source, finished=True)
        return not self._is_heard or self._progress.counted

    def _await_frame(self, stamp_ns: int, *, patient: bool) -> None:
        def is_done() -> bool:
            handled = self._progress.stamp_ns == stamp_ns or self._idle_reports > _IDLE_REPORTS
            return (handled and self._progress.ready) or not (patient or self._is_heard)

        self._wait_until(is_done)

    def _sleep(self, due: float, sensors: RecordedSensors, stamp_ns: int, rate: float) -> None:
        while (left := due - time.monotonic()) > 2 * _CLOCK_PERIOD and self._keep_going():
            sensors.tick(stamp_ns - round(left * rate * SECOND_NS))
            time.sleep(_CLOCK_PERIOD)
        self._loop.spin_once(0.0)
        time.sleep(min(max(due - time.monotonic(), 0.0), 2 * _CLOCK_PERIOD))

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition() and self._keep_going():
            self._loop.spin_once(0.05)

    def _tell(self, source: Source, *, finished: bool = False) -> None:
        held_out, warnings = tuple(self._held_out), tuple(source.warnings)
        name = Path(source.name).name
        self._line.send(
            Played(self._id, self._count, held_out, name, source.skipped, warnings, finished)
        )

    def _on_progress(self, progress: Progress) -> None:
        self._progress, self._heard_at = progress, time.monotonic()
        self._idle_reports += progress.ready
