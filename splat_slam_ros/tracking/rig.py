"""Tracks the cameras of a rig in one map, and gives one pose for all: the first camera's.

Each camera has its own tracker. The one that is best placed leads: the rig's pose is taken from it,
and the others are given a place in the map, and help along a bare wall, by their mountings.
"""

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.messages import (
    CameraPlace,
    Constraint,
    Exposure,
    InitialPose,
    Keyframe,
    Message,
    Mode,
    PlaceMatch,
    PlaceQuery,
    SelfCalibration,
    TrackedFrame,
)
from splat_slam_ros.settings.config import Config
from splat_slam_ros.tracking.dead_reckoning import InertialState
from splat_slam_ros.tracking.estimate import Estimate
from splat_slam_ros.tracking.guide import MOUNTING_INFORMATION, Guide
from splat_slam_ros.tracking.local_map import LocalMap
from splat_slam_ros.tracking.losses import Losses
from splat_slam_ros.tracking.placement import Placement
from splat_slam_ros.tracking.query_turns import QueryTurns
from splat_slam_ros.tracking.rig_camera import RigCamera
from splat_slam_ros.tracking.rig_state import RigState, moved_frame, moved_inertial_state
from splat_slam_ros.tracking.tracker import Report, Tracker, TrackerOutput

_LOG = logging.getLogger(__name__)

# A camera is placed anew when it has been silent for this many seconds, or when it has strayed
# this far from the leader (metres, radians), which is more than any mounting is wrong by.
_SILENT, _STRAYED = 1.0, (0.25, 0.2)
_STAMPS_KEPT = 64
_UNMOUNTED = (
    "Frames of camera {} are not used until its mounting is known. Give Hints.first_from_camera, "
    "or Hints.base_from_camera for it and for camera 0."
)


class RigTracker:
    """With one camera, it gives just what that camera's tracker gives."""

    def __init__(self, config: Config, calibration: SelfCalibration | None = None) -> None:
        self.losses = Losses()
        self._config, self._map = config, LocalMap(config)
        self._first = RigCamera(Tracker(config, calibration, self._map))
        self._cameras = {0: self._first}
        self._leader = self._newest = self._first
        self._state: RigState | None = None
        self._first_from_base: Pose | None = None
        self._mode, self._turns = Mode(), QueryTurns()
        self._hint: InitialPose | None = None  # until the rig has a place
        self._stamps: deque[tuple[int, int]] = deque(maxlen=_STAMPS_KEPT)  # each with its camera
        self._unmounted: set[int] = set()

    @property
    def is_searching(self) -> bool:
        return self._leader.tracker.is_searching

    @property
    def calibration(self) -> SelfCalibration:
        """The first camera's."""
        return self._first.tracker.calibration

    @property
    def warnings(self) -> list[str]:
        return self._labelled({i: each.tracker.warnings for i, each in self._cameras.items()})

    @property
    def all_warnings(self) -> list[str]:
        return self._labelled({i: each.tracker.all_warnings for i, each in self._cameras.items()})

    @property
    def inertial_state(self) -> InertialState | None:
        camera, state = self._newest, self._newest.tracker.inertial_state
        if state is None or self._state is None or len(self._cameras) == 1:
            return state
        odom = self._state.at(state.stamp_ns).odom_from_camera
        return moved_inertial_state(state, camera.first_from_camera, odom)

    def first_from_camera(self, index: int) -> Pose:
        return self._cameras[index].first_from_camera

    def step(
        self,
        frame: Frame,
        inbox: Iterable[Message],
        hints: Hints,
        *,
        may_map: bool = True,
        report: Report = lambda estimate: None,
    ) -> TrackerOutput:
        """`report` gets the estimate as soon as it is known."""
        self.receive(inbox)
        camera = self._mounted(frame.camera_index, hints)
        if camera is None:
            output = TrackerOutput(Estimate(frame.stamp_ns, "waiting"), [])
        elif len(self._cameras) == 1:
            return self._follow(camera, frame, hints, may_map, report)
        else:
            output = self._follow(camera, frame, hints, may_map, lambda estimate: None)
        report(output.estimate)
        return output

    def _follow(
        self, camera: RigCamera, frame: Frame, hints: Hints, may_map: bool, report: Report
    ) -> TrackerOutput:
        """Guide the frame's tracker, choose the leader, and move the rig."""
        stamp_ns, frame = frame.stamp_ns, self._with_own_stamp(frame)
        guide = self._guide(camera, stamp_ns)
        output = camera.tracker.step(frame, (), hints, may_map=may_map, guide=guide, report=report)
        is_alone = len(self._cameras) == 1
        if output.estimate.state == "paused":
            return output if is_alone else TrackerOutput(Estimate(stamp_ns, "paused"), [])
        tracked = [each for each in output.messages if isinstance(each, TrackedFrame)]
        own = RigState(output.estimate, None if camera.tracker.is_searching else tracked[-1])
        own = own.at(stamp_ns)
        self._state = state = self._moved(camera, own, output.is_firm)
        self._newest, self._hint = camera, None if state.tracked else self._hint
        self.losses.note(None if state.estimate.state == "tracking" else output.loss)
        if is_alone:
            return output

        messages = self._for_workers(frame, output.messages, guide)
        if guide.placement is None:  # otherwise the rig has reported these already
            first = se3.inverse(camera.first_from_camera)
            messages += [moved_frame(each, first) for each in tracked[:-1]]
        if state.tracked is not None:
            messages.append(self._reported(state.tracked, frame.camera_index, own.tracked))
        if camera is not self._leader and self._has_strayed(own.tracked, guide.placement):
            camera.tracker.let_go()
        return TrackerOutput(state.estimate, messages)

    def receive(self, inbox: Iterable[Message]) -> None:
        for message in inbox:
            if isinstance(message, InitialPose):
                self._hint = message
                for camera in self._cameras.values():
                    camera.tracker.receive([_hint_for(camera.first_from_camera, message)])
            elif isinstance(message, Mode | PlaceMatch):
                self._mode = message if isinstance(message, Mode) else self._mode
                for camera in self._cameras.values():
                    camera.tracker.receive([message])
            else:  # about the map, which the trackers share
                self._first.tracker.receive([message])

    def forget_blocks(self) -> None:
        """For when the mapper has restarted, and numbers its blocks anew."""
        self._map.forget_blocks()

    def _mounted(self, index: int, hints: Hints) -> RigCamera | None:
        """The frame's camera, with the newest mounting. None if it has never had one."""
        base, stated = hints.base_from_camera, hints.first_from_camera
        if index == 0:
            self._first_from_base = self._first_from_base if base is None else se3.inverse(base)
            return self._first
        if stated is None and base is not None and self._first_from_base is not None:
            stated = self._first_from_base @ base
        if stated is None:
            is_early = base is not None and self._first.last is None
            if not (index in self._cameras or index in self._unmounted or is_early):
                self._unmounted.add(index)
                _LOG.warning(_UNMOUNTED.format(index))
            return self._cameras.get(index)
        if index not in self._cameras:
            odom = stated if self._state is None else self._state.odom_from_camera @ stated
            tracker = Tracker(self._config, None, self._map, odom)
            tracker.receive([self._mode, *([_hint_for(stated, self._hint)] if self._hint else [])])
            self._cameras[index] = RigCamera(tracker)
            self._unmounted.discard(index)
        camera = self._cameras[index]
        tilts = self.calibration.stated_from_camera, camera.tracker.calibration.stated_from_camera
        camera.mount(se3.inverse(tilts[0]) @ stated @ tilts[1])
        return camera

    def _with_own_stamp(self, frame: Frame) -> Frame:
        """Keyframes and place matches are known by their stamps, so a tie moves by a nanosecond."""
        taken = {stamp for stamp, index in self._stamps if index != frame.camera_index}
        stamp_ns = frame.stamp_ns
        while stamp_ns in taken:
            stamp_ns += 1
        self._stamps.append((stamp_ns, frame.camera_index))
        return frame if stamp_ns == frame.stamp_ns else replace(frame, stamp_ns=stamp_ns)

    def _guide(self, camera: RigCamera, stamp_ns: int) -> Guide:
        others = [each for each in self._cameras.values() if each is not camera]
        if self._state is None or not any(each.rank(stamp_ns) for each in others):
            return Guide()
        expected = self._state.at(stamp_ns).of_other_camera(camera.first_from_camera)
        motion, is_back = None, camera.silence(stamp_ns) > _SILENT
        needs_help = not (camera.is_steady or is_back)
        if camera.last and needs_help and any(each.is_firm(stamp_ns) for each in others):
            # From where the rig took it to be, so that errors of extrapolation do not add up.
            motion = se3.inverse(camera.last.rig_odom_from_camera) @ expected.odom_from_camera
        found = camera.tracker.calibration
        taken_ns = stamp_ns - found.pairs_anew * round(abs(found.color_delay) * 1e9)
        tracked = expected.at(taken_ns).tracked
        if tracked is None or not any(any(each.rank(stamp_ns)[:2]) for each in others):
            return Guide(motion)
        if is_back:
            camera.tracker.let_go()
        pose = se3.orthonormalized(tracked.keyframe_from_camera)
        return Guide(motion, Placement(tracked.keyframe, pose))

    def _moved(self, camera: RigCamera, own: RigState, is_firm: bool) -> RigState:
        """The rig's state at the camera's new frame, which may make that camera the leader."""
        stamp_ns, before = own.estimate.stamp_ns, self._state
        first = se3.inverse(camera.first_from_camera)
        state = own if camera is self._first else own.of_other_camera(first)
        odom = camera.rig_odom_after(own)
        was_heard = bool(camera.rank(stamp_ns)) or camera is self._newest
        camera.note(own, is_firm)
        # The leader comes first, so that it stays unless another is better.
        self._leader = max(
            (self._leader, *self._cameras.values()), key=lambda each: each.rank(stamp_ns)
        )
        if before is not None and camera is not self._leader:
            state = before.at(stamp_ns, state.estimate.velocity if is_firm else None)
        elif before is not None and len(self._cameras) > 1:
            odom = odom @ first if odom is not None and was_heard else before.odom_from_camera
            state = replace(state, estimate=replace(state.estimate, odom_from_camera=odom))
        camera.place(state)
        return state

    def _for_workers(self, frame: Frame, sent: list[Message], guide: Guide) -> list[Message]:
        """A follower's keyframe is tied to the leader's, or the two would drift apart."""
        messages: list[Message] = []
        for message in sent:
            if isinstance(message, PlaceQuery):
                is_due = guide.placement is None and self._turns.admits(frame)
                messages += [message] if is_due else []
            elif isinstance(message, Keyframe):
                messages += [message, *self._ties(message, guide.placement)]
        return messages

    def _ties(self, keyframe: Keyframe, by_leader: Placement | None) -> list[Message]:
        node = keyframe.node
        if by_leader is None or node.odometry is None or self._newest is self._leader:
            return []
        ends, pose = (by_leader.keyframe, node.id), by_leader.keyframe_from_reference
        is_tied = node.odometry.first == by_leader.keyframe
        return [] if is_tied else [Constraint(*ends, pose, MOUNTING_INFORMATION, "local")]

    def _reported(self, rig: TrackedFrame, index: int, own: TrackedFrame | None) -> TrackedFrame:
        """With the first camera's exposure, as it has that camera's pose."""
        first = self._first.last and self._first.last.own.tracked
        place = CameraPlace(index, own.keyframe, own.keyframe_from_camera) if own else None
        return replace(rig, exposure=first.exposure if first else Exposure(), taken_from=place)

    def _has_strayed(self, own: TrackedFrame | None, by_leader: Placement | None) -> bool:
        poses = self._map.poses
        if own is None or by_leader is None:
            return False
        if poses.piece(own.keyframe) != poses.piece(by_leader.keyframe):
            return True
        pose = poses[own.keyframe] @ own.keyframe_from_camera
        miss = se3.inverse(by_leader.map_from_reference(poses)) @ pose
        return not se3.is_within(miss, *_STRAYED)

    def _labelled(self, by_camera: dict[int, list[str]]) -> list[str]:
        is_alone = len(self._cameras) == 1
        return [
            warning if is_alone else f"Camera {index}: {warning}"
            for index, warnings in sorted(by_camera.items())
            for warning in warnings
        ] + [_UNMOUNTED.format(index) for index in sorted(self._unmounted)]


def _hint_for(first_from_camera: Pose, hint: InitialPose) -> InitialPose:
    return InitialPose(hint.map_from_camera @ first_from_camera)
