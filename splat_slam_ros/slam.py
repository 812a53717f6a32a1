"""The tracker, the mapper and the loop closer, wired together in one process."""

import logging
import os
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TypeVar

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.messages import (
    MAIN_PIECE,
    Levelling,
    Message,
    Mode,
    PastKeyframe,
    Resume,
    SelfCalibration,
    recipients,
)
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.core.worker_thread import WorkerThread
from splat_slam_ros.io.save import save_map
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.mapping.rig_mapper import RigMapper
from splat_slam_ros.sensors.sensor import sensor_of
from splat_slam_ros.settings.config import Config
from splat_slam_ros.tracking.estimate import Estimate
from splat_slam_ros.tracking.rig import RigTracker

T = TypeVar("T")
_LOG = logging.getLogger(__name__)

# Offline, the workers take a turn after so many frames, and each turn's results are taken so
# many turns later. The lag lets a slow turn pass without holding up the others.
_FRAMES_IN_A_TURN, _MAPPER_LAG, _CLOSER_LAG = 2, 4, 6
# Live, a slow camera gets its corrections within fewer frames. So a turn lasts at most about so
# many seconds of the recording, and the closer lags by so many, but by two turns at least.
_LONGEST_TURN, _CLOSER_DELAY = 0.1, 0.4
# Live, the mapper looks at its mail after this many seconds of optimising.
_LIVE_TURN = 0.03


class Slam:
    """Tracks frames and maps them. Use it in a `with` block, which ends its threads.

    `session` is a saved map's folder, to continue or, with `localize`, only to track in. With
    `realtime`, `track` never waits for mapping; without it, results are repeatable.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        session: str | os.PathLike[str] | None = None,
        localize: bool = False,
        realtime: bool = False,
        calibration: SelfCalibration | None = None,
    ) -> None:
        if localize and session is None:
            raise InputError("Localising needs a saved map; give its folder.")
        self._config = config = config or Config()
        self._realtime = realtime
        self._tracker = RigTracker(config, calibration)
        self._mapper = RigMapper(config, None if session is None else load_session(session).atlas)
        self._closer = LoopCloser(config)
        self._mapping, self._closing = WorkerThread("mapping"), WorkerThread("loop-closure")
        self._inbox: list[Message] = []
        self._postponed: list[Message] = []
        self._stats = RunStats.started()
        self._stats.backend = self.backend
        self._steps_given = self._frames_worth = 0
        self._last_turn = -_FRAMES_IN_A_TURN, 0  # the count of frames, and the stamp
        self._recovered_before = 0
        if session is not None:
            self._resume(self._mapper.atlas)
            self._recovered_before = 0 if localize else self._recovered_frames(self._mapper.atlas)
        self._route([Mode(localize=localize)])

    def __enter__(self) -> "Slam":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def backend(self) -> str:
        return self._mapper.active_map.renderer.backend

    @property
    def calibration(self) -> SelfCalibration:
        """Internal: what the tracker has found so far, which a new run can be given."""
        return self._tracker.calibration

    def track(self, frame: Frame, hints: Hints | None = None, *, may_map: bool = True) -> Estimate:
        """`hints` carry wheel odometry, an IMU and the mounting.

        With several cameras, the estimate is the first camera's, whichever took the frame.
        A frame without `may_map` is tracked, but never becomes a keyframe.
        """
        self._route(self._postponed)
        self._postponed = []
        if self._realtime:
            self._take_live_turn()
        else:
            self._take_offline_turn(frame.stamp_ns)
        inbox, self._inbox = self._inbox, []
        began = time.perf_counter()
        output = self._tracker.step(frame, inbox, hints or Hints(), may_map=may_map)
        self._stats.track_ms.append(1000 * (time.perf_counter() - began))
        self._route(output.messages)
        self._stats.frames += 1
        self._frames_worth += sensor_of(frame).frame_worth
        return output.estimate

    def save(self, directory: str | os.PathLike[str], stats: RunStats | None = None) -> Path:
        """Finishes the work in hand, and writes the map's files. Tracking may go on afterwards."""
        self._drain()
        self._route(self._closing.call(self._closer.finish))
        self._drain()
        self._mapping.call(self._mapper.finish)
        if warning := self._tracker.losses.warning(self.snapshot(self._recovered_frames)):
            _LOG.warning("%s", warning)
            self._stats.warn(warning)
        for warning in self._tracker.all_warnings:
            self._stats.warn(warning)
        return self.snapshot(
            lambda atlas: save_map(atlas, self._config, directory, stats or self._stats)
        )

    def snapshot(self, function: Callable[[Atlas], T]) -> T:
        """Internal: calls the function while the map stands still. Any thread may ask."""
        return self._mapping.call(lambda: function(self._mapper.atlas))

    def close(self) -> None:
        self._mapping.close()
        self._closing.close()

    def _recovered_frames(self, atlas: Atlas) -> int:
        """Those of this run that had no pose at the time, and have one in the map now."""
        frames = [
            f for f in atlas.frames if f.live_map_from_camera is None and f.keyframe in atlas.poses
        ]
        return (
            sum(atlas.poses.piece(f.keyframe) == MAIN_PIECE for f in frames)
            - self._recovered_before
        )

    def _resume(self, atlas: Atlas) -> None:
        nodes, correction = tuple(atlas.poses.nodes.values()), atlas.poses.as_correction()
        self._tracker.receive([Resume("tracking", nodes, correction)])
        self._closer.step([Resume("loop_closure", nodes, correction)])
        # One at a time, since a large map's images do not fit in memory together.
        for node in nodes:
            if node.id in atlas.images:
                self._closer.step([PastKeyframe(node.id, atlas.images[node.id])])

    def _take_offline_turn(self, stamp_ns: int) -> None:
        """If one is due."""
        frames, then_ns = self._last_turn
        seconds = abs(stamp_ns - then_ns) / SECOND_NS
        if self._stats.frames < frames + _FRAMES_IN_A_TURN and seconds < _LONGEST_TURN:
            return
        self._last_turn = self._stats.frames, stamp_ns
        steps = int(self._frames_worth * self._config.mapping.steps_per_frame) - self._steps_given
        self._steps_given += steps
        self._mapping.start(
            partial(self._map, steps=steps * self._mapper.active_map.workload.steps)
        )
        self._closing.start(self._closer.step)
        # Lost, the tracker has nothing to do but wait for an answer.
        lag = min(max(round(_CLOSER_DELAY / max(seconds, 1e-3)), 2), _CLOSER_LAG)
        self._route(self._closing.collect(1 if self._tracker.is_searching else lag))
        from_mapper = self._mapping.collect(_MAPPER_LAG)
        self._route(from_mapper)
        # The fewer poses are reported before the map is stood on the floor, the better.
        if any(isinstance(message, Levelling) for message in from_mapper):
            self._closing.start(self._closer.step)
            self._route(self._closing.collect(0))

    def _take_live_turn(self) -> None:
        self._route(self._mapping.collect_finished() + self._closing.collect_finished())
        if self._mapping.turns < 2:
            self._mapping.start(partial(self._map, seconds=_LIVE_TURN))
        if self._closing.mail and not self._closing.turns:
            self._closing.start(self._closer.step)

    def _map(self, mail: list[Message], steps: int = 0, seconds: float = 0.0) -> list[Message]:
        deadline = time.monotonic() + seconds
        outbox = self._mapper.step(mail, steps)
        while time.monotonic() < deadline and not self._mapper.settled:
            self._mapper.step((), 1)
        update = self._mapper.map_update()
        return outbox if update is None else [*outbox, update]

    def _drain(self) -> None:
        while any(thread.mail or thread.turns for thread in (self._mapping, self._closing)):
            self._mapping.start(self._map)
            self._closing.start(self._closer.step)
            for message in self._closing.collect(0) + self._mapping.collect(0):
                # A saved map must be in the frame of the last estimate that the caller got.
                if isinstance(message, Levelling):
                    self._postponed.append(message)
                else:
                    self._route([message])

    def _route(self, messages: Iterable[Message]) -> None:
        boxes = {
            "tracking": self._inbox,
            "mapping": self._mapping.mail,
            "loop_closure": self._closing.mail,
        }
        for message in messages:
            for worker in recipients(message):
                boxes[worker].append(message)
