"""Finds each frame's pose in the map, and finds the map again when it is lost."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.messages import (
    MAIN_PIECE,
    Correction,
    Exposure,
    InitialPose,
    Keyframe,
    MapUpdate,
    Message,
    Mode,
    PlaceMatch,
    PlaceQuery,
    Resume,
    SelfCalibration,
    TrackedFrame,
)
from splat_slam_ros.sensors.odometer import AlignedFrame, Prediction
from splat_slam_ros.sensors.rgbd.calibration.registration import registered
from splat_slam_ros.sensors.sensor import per_sensor
from splat_slam_ros.settings.config import Config
from splat_slam_ros.tracking.calibration import CameraCalibration
from splat_slam_ros.tracking.dead_reckoning import InertialState
from splat_slam_ros.tracking.descent import GradientTracker
from splat_slam_ros.tracking.drift_check import DriftCheck
from splat_slam_ros.tracking.estimate import Estimate, State
from splat_slam_ros.tracking.first_pose import first_pose
from splat_slam_ros.tracking.guide import Guide
from splat_slam_ros.tracking.keyframes import Keyframes
from splat_slam_ros.tracking.local_map import LocalMap
from splat_slam_ros.tracking.losses import Cause
from splat_slam_ros.tracking.motion_model import MotionModel, flattened
from splat_slam_ros.tracking.odometry import Odometry
from splat_slam_ros.tracking.placement import Placement
from splat_slam_ros.tracking.recovery import Recovery
from splat_slam_ros.tracking.references import References
from splat_slam_ros.tracking.scene_change import SceneChange
from splat_slam_ros.tracking.search import Search
from splat_slam_ros.tracking.states import Lost, Searching, TrackerState, Tracking
from splat_slam_ros.tracking.uncertainty import Uncertainty, fused

_LOG = logging.getLogger(__name__)
_NO_HINTS, _NO_GUIDE = Hints(), Guide()
Report = Callable[[Estimate], None]


@dataclass(frozen=True, eq=False)
class TrackerOutput:
    estimate: Estimate
    messages: list[Message]
    is_firm: bool = False  # the images held every direction of the step
    loss: Cause | None = None


class Tracker:
    """For one camera. The cameras of a rig share a `local_map`."""

    def __init__(
        self,
        config: Config,
        calibration: SelfCalibration | None = None,
        local_map: LocalMap | None = None,
        odom_from_camera: Pose | None = None,
    ) -> None:
        self.warnings: list[str] = []  # those that hold now
        self.all_warnings: list[str] = []
        self._calibration = CameraCalibration(calibration or SelfCalibration())
        self._settings = config.tracking
        self._odometers = per_sensor(lambda sensor: sensor.odometer(config))
        self._map = local_map or LocalMap(config)
        self._motion, self._change = MotionModel(), SceneChange()
        self._keyframes = Keyframes(self._map, self._motion)
        self._references = References(self._map, config.loops.enabled)
        self._recovery = Recovery(self._map.poses, self._keyframes, self._references)
        is_gradient = config.tracking.method == "gradient"
        self._gradient = GradientTracker(self._map, config.tracking) if is_gradient else None
        self._drift = DriftCheck(self._map.poses)
        self._state: TrackerState = Lost(Search())
        self._odom_from_camera = np.eye(4) if odom_from_camera is None else odom_from_camera
        self._has_odom = odom_from_camera is not None
        self._uncertainty = Uncertainty()
        self._mode = Mode()
        self._match: PlaceMatch | None = None

    @property
    def is_searching(self) -> bool:
        return not isinstance(self._state, Tracking)

    @property
    def calibration(self) -> SelfCalibration:
        return self._calibration.current

    @property
    def inertial_state(self) -> InertialState | None:
        return self._motion.inertial_state(self._odom_from_camera)

    def step(
        self,
        frame: Frame,
        inbox: Iterable[Message] = (),
        hints: Hints = _NO_HINTS,
        *,
        may_map: bool = True,
        guide: Guide = _NO_GUIDE,
        report: Report = lambda estimate: None,
    ) -> TrackerOutput:
        """Correct, predict, align, judge, recover, report; then calibrate and choose a keyframe.

        `report` gets the estimate as soon as it is known, before the work that can wait.
        """
        self.receive(inbox)
        if self._mode.paused:
            report(estimate := self._estimate(frame, "paused"))
            return TrackerOutput(estimate, [])
        may_map, match = may_map and not self._mode.localize, self._match
        given, messages, self._match = frame, list[Message](), None

        frame, hints = self._calibration.corrected(given, hints)
        prediction = self._motion.predict(
            frame.stamp_ns, hints, self.calibration.stated_from_camera
        )
        if guide.previous_from_camera is not None:
            prediction, self._uncertainty = guide.applied(prediction), Uncertainty()
        aligned, odometry = self._align(frame, prediction, hints)
        state = self._judge(aligned, odometry)
        self._odom_from_camera, self._uncertainty = odometry.odom_from_camera, odometry.uncertainty
        if isinstance(state, Searching):
            state, messages = self._recovery.step(state, odometry, match, may_map, guide.placement)
            match = None
            if isinstance(state, Tracking):
                self._uncertainty = self._uncertainty.recovered(prediction.is_measured)
            self._note_keyframes(messages, state.aligned, odometry)
        if isinstance(state, Tracking):
            state, queries = self._without_drift(state, odometry, match)
            messages += queries
        report(estimate := self._estimate_in(state, frame).carried_to(given.stamp_ns))

        self._calibration.observe(given, hints, aligned, odometry)
        if isinstance(placed := state, Tracking):
            state, keyframes = self._keep_up(placed, odometry, may_map)
            messages += [*keyframes, self._tracked_frame(frame, placed, state.placement.keyframe)]
            if keyframes:
                self._uncertainty = self._uncertainty.at_keyframe(state.placement.pull)
            if self.calibration.registers > odometry.calibration.registers:
                state = self._registered(state, odometry)
        self._state = state
        self._warn(
            [*self._motion.warnings, *odometry.odometer.warnings, *self._calibration.warnings]
        )
        has_moved = odometry.previous_from_camera is not None
        is_firm = bool(aligned and has_moved and not aligned.free.size)
        loss = None if estimate.state == "tracking" else _cause(state, odometry)
        return TrackerOutput(estimate, messages, is_firm, loss)

    def receive(self, inbox: Iterable[Message]) -> None:
        for message in inbox:
            if isinstance(message, MapUpdate):
                self._map.update(message)
            elif isinstance(message, Correction):
                self._map.correct(message)
            elif isinstance(message, Resume):
                self._map.resume(message)
            elif isinstance(message, PlaceMatch) and message.keyframe in self._map.poses:
                self._match = message
            elif isinstance(message, Mode):
                self._mode = message
            elif isinstance(message, InitialPose) and len(self._map.poses):
                self.let_go(message.map_from_camera)

    def let_go(self, hint: Pose | None = None) -> None:
        """Gives up its place in the map, and searches for one."""
        search, aligned = Search(hint=hint), self._state.aligned
        self._state = Lost(search) if aligned is None else Searching(aligned, search)
        self._change.forget()

    def _align(
        self, frame: Frame, prediction: Prediction, hints: Hints
    ) -> tuple[AlignedFrame | None, Odometry]:
        """To the last frame's reference. Where that fails, the frame becomes the reference."""
        odometer, readout = self._odometers(frame), self._map.poses.readout
        last, aligned, motion = self._state.aligned, None, None
        frame = odometer.prepare(frame)
        start = odometer.improve(last, frame, prediction) if last else prediction
        view = odometer.view(frame, start.velocity, readout)
        if last and view:
            aligned = odometer.align(last, frame, view, start, readout)
        uncertainty = self._uncertainty.advanced(prediction, aligned)
        was_bare = bool(aligned and aligned.free.size and uncertainty.is_guess)
        if last and aligned and not was_bare:
            expected = last.reference_from_camera @ prediction.previous_from_camera
            if self._gradient and isinstance(self._state, Tracking):
                aligned = self._gradient.track(self._state, expected, aligned)
            aligned = self._in_plane(fused(aligned, expected, prediction))
            motion = se3.inverse(last.reference_from_camera) @ aligned.reference_from_camera
        elif aligned:
            aligned = AlignedFrame.on_itself(aligned.view, Exposure())
        elif view:
            aligned = odometer.begin(view, prediction)
        seen = None
        if aligned and motion is not None:
            seen = motion, np.linalg.inv(aligned.information)
        self._motion.observe(prediction, seen)

        # In a saved map too, odom must begin level: Nav2's local costmap lies in its xy plane.
        odom, had_odom, self._has_odom = self._odom_from_camera, self._has_odom, True
        if not (had_odom and len(self._map.poses)):
            odom, uncertainty = first_pose(hints, self._motion.up(), view), Uncertainty()
        elif (step := prediction.measured_motion if motion is None else motion) is not None:
            odom = odom @ step
        return aligned, Odometry(
            frame, odometer, prediction, motion, odom, uncertainty, self.calibration, was_bare
        )

    def _registered(self, state: Tracking, odometry: Odometry) -> Tracking:
        """The next frame may not fit a reference from before the registration, so this one is."""
        frame, aligned = registered(odometry.frame, self.calibration), state.aligned
        view = odometry.odometer.view(frame, odometry.velocity, self._map.poses.readout)
        if view is None:
            return state
        pose = state.placement.keyframe_from_reference @ aligned.reference_from_camera
        return Tracking(
            AlignedFrame.on_itself(view, aligned.exposure),
            Placement(state.placement.keyframe, pose),
        )

    def _in_plane(self, aligned: AlignedFrame) -> AlignedFrame:
        state = self._state
        if not (isinstance(state, Tracking) and self._settings.planar):
            return aligned
        map_from_reference = state.placement.map_from_reference(self._map.poses)
        pose = flattened(map_from_reference @ aligned.reference_from_camera, map_from_reference)
        return replace(aligned, reference_from_camera=se3.inverse(map_from_reference) @ pose)

    def _judge(self, aligned: AlignedFrame | None, odometry: Odometry) -> TrackerState:
        state = self._state
        if not isinstance(state, Tracking):
            search = state.search
        elif aligned and odometry.previous_from_camera is not None:
            return Tracking(aligned, state.placement)
        else:
            search = Search((state.aligned, state.placement))
            self._change.forget()
        search = search.advanced(odometry, aligned)
        return Lost(search) if aligned is None else Searching(aligned, search)

    def _without_drift(
        self, state: Tracking, odometry: Odometry, match: PlaceMatch | None
    ) -> tuple[Tracking, list[Message]]:
        if not odometry.odometer.drifts_in_map:
            return state, []
        aligned, placement, odom = state.aligned, state.placement, odometry.odom_from_camera
        if match is not None:
            odom_from_reference = odom @ se3.inverse(aligned.reference_from_camera)
            placement = self._drift.corrected(placement, match, odom_from_reference)
        queries: list[Message] = []
        if self._drift.should_ask(odometry.frame.stamp_ns, placement.keyframe, odom):
            pose = placement.map_from_reference(self._map.poses) @ aligned.reference_from_camera
            queries.append(PlaceQuery(odometry.odometer.for_keyframe(odometry.frame), pose))
        return Tracking(aligned, placement), queries

    def _keep_up(
        self, state: Tracking, odometry: Odometry, may_map: bool
    ) -> tuple[Tracking, list[Message]]:
        """Moves on to another keyframe and another reference, as the camera leaves them."""
        aligned, odometer, odom = state.aligned, odometry.odometer, odometry.odom_from_camera
        origins = np.array([state.placement.keyframe_from_reference, np.eye(4)])
        to_keyframe, to_reference = odometer.novelty(
            aligned.reference, origins @ aligned.reference_from_camera
        )
        if to_keyframe > 1:
            nearest, to_keyframe = self._keyframes.nearest(odometer, state)
            state = Tracking(aligned, nearest)
        keyframes: list[Message] = []
        if may_map and (
            to_keyframe > 1 or self._change.is_due(odometry.frame.stamp_ns, aligned.view, odom)
        ):
            state, keyframe = self._keyframes.add(
                odometry, aligned, state.placement, odometry.uncertainty.edge_information(aligned)
            )
            keyframes = [keyframe]
            self._note_keyframes(keyframes, aligned, odometry)
        if self._references.is_due(to_reference) or keyframes:
            state, drawn = self._references.renewed(odometer, state, bool(keyframes))
            self._change.note_map(drawn, aligned.exposure, odom)
        return state, keyframes

    def _note_keyframes(
        self, sent: list[Message], aligned: AlignedFrame, odometry: Odometry
    ) -> None:
        if any(isinstance(message, Keyframe) for message in sent):
            self._change.note_keyframe(
                odometry.frame.stamp_ns, aligned.view, odometry.odom_from_camera
            )
            if self._gradient:
                self._gradient.note_keyframe(self._map.poses.newest, aligned.view)

    def _tracked_frame(self, frame: Frame, state: Tracking, keyframe: int) -> TrackedFrame:
        aligned, placement, poses = state.aligned, state.placement, self._map.poses
        pose = placement.map_from_reference(poses) @ aligned.reference_from_camera
        if keyframe != placement.keyframe:
            relative = se3.inverse(poses[keyframe]) @ pose
        else:
            relative = placement.by_image_or_map @ aligned.reference_from_camera
        live = pose if poses.piece(keyframe) == MAIN_PIECE else None
        return TrackedFrame(
            frame.stamp_ns, keyframe, relative, live, aligned.exposure, poses.version
        )

    def _warn(self, warnings: list[str]) -> None:
        self.warnings = warnings
        for warning in warnings:
            if warning not in self.all_warnings:
                self.all_warnings.append(warning)
                _LOG.warning("%s", warning)

    def _estimate_in(self, state: TrackerState, frame: Frame) -> Estimate:
        poses = self._map.poses
        if not isinstance(state, Tracking) or poses.piece(state.placement.keyframe) != MAIN_PIECE:
            return self._estimate(frame, "lost" if len(poses) else "waiting")
        aligned, map_from_reference = state.aligned, state.placement.map_from_reference(poses)
        return replace(
            self._estimate(frame, "tracking"),
            map_from_camera=map_from_reference @ aligned.reference_from_camera,
            covariance=self._uncertainty.covariance(aligned, self._motion.dispute),
        )

    def _estimate(self, frame: Frame, state: State) -> Estimate:
        odom, velocity = self._odom_from_camera, self._motion.velocity
        return Estimate(frame.stamp_ns, state, odom_from_camera=odom, velocity=velocity)


def _cause(state: TrackerState, odometry: Odometry) -> Cause:
    if state.aligned is None:
        return Cause.NO_DEPTH
    if odometry.previous_from_camera is not None:
        return Cause.UNPLACED
    return Cause.BARE if odometry.was_bare else Cause.UNALIGNED
