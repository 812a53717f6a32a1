"""Where the camera is expected: from its velocity, an IMU and outside odometry."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.messages import Constraint, InertialSpan
from splat_slam_ros.sensors.inertial import (
    ImuHistory,
    InertialFilter,
    InertialStep,
    can_be_followed,
)
from splat_slam_ros.sensors.odometer import LONGEST_GAP, UNAIDED, Prediction, velocity_of
from splat_slam_ros.tracking.dead_reckoning import InertialState
from splat_slam_ros.tracking.witness import Witness

# Standard deviations of a measured step: so much outright (metres, radians), and a share of it.
_AIDED, _AIDED_SHARE = np.array((0.0005, 0.001)), 0.03
# An IMU measures a shift once it knows the velocity to within this, in metres a second.
_KNOWN_VELOCITY = 0.5
# No tracked step is surer than this (metres, radians): a rolling shutter alone is worth as much.
_TRACKED = np.diag(np.repeat((0.002, 0.001), 3) ** 2)
_WHEELS = (
    "Outside odometry disagrees with the images, and counts for less while it does. "
    "Check for wheel slip, late stamps, and the camera's mounting on TF."
)
_IMU = (
    "The IMU disagrees with the images, and counts for less while it does. "
    "Check its mounting on TF, its units and its clock."
)


@dataclass(frozen=True, eq=False)
class _Step:
    """previous_from_camera by one source."""

    motion: Pose
    deviation: Array  # (6,)


class MotionModel:
    """Each frame is predicted, and then observed."""

    def __init__(self) -> None:
        self.velocity = np.zeros(6)  # twist for each second, in the camera's frame
        self._stamp_ns: int | None = None
        self._hints = Hints()
        self._history, self._filter = ImuHistory(), InertialFilter()
        self._wheels, self._imu = Witness(_WHEELS), Witness(_IMU)
        self._said: dict[Witness, _Step] = {}
        self._inertial: InertialStep | None = None
        self._has_velocity = False
        self._keyframe_ns: int | None = None
        self._rolled: _Step | None = None  # by the wheels, since that keyframe

    @property
    def warnings(self) -> list[str]:
        return [each.complaint for each in (self._wheels, self._imu) if each.is_discredited]

    @property
    def dispute(self) -> Array:
        """(6,) by how much the sources' steps have lately missed the images'."""
        return sum((each.excess for each in self._said), np.zeros(6))

    def up(self) -> Array | None:
        return self._history.up() if self._hints.up is None else self._hints.up

    def predict(self, stamp_ns: int, hints: Hints, stated_from_camera: Pose) -> Prediction:
        """The motion since the last call."""
        start_ns = stamp_ns if self._stamp_ns is None else self._stamp_ns
        seconds = max((stamp_ns - start_ns) / 1e9, 0.0)
        if hints.imu is not None:
            self._history.add(hints.imu)
        steps = {
            self._wheels: _wheel_step(self._hints, hints, stated_from_camera),
            self._imu: self._imu_step(start_ns, stamp_ns) or _turn_step(self._hints, hints),
        }
        self._said = {source: step for source, step in steps.items() if step is not None}
        self._hints, self._stamp_ns = hints, stamp_ns
        steady = se3.exp(self.velocity * (seconds if seconds <= LONGEST_GAP else 0.0))
        if not self._said:
            return Prediction(steady, np.repeat(UNAIDED, 3), seconds)
        # A source that has lately been wrong is expected to be as wrong again.
        weights = np.array([(s.deviation + each.excess) ** -2 for each, s in self._said.items()])
        twists = np.array([se3.log(step.motion) for step in self._said.values()])
        total = weights.sum(axis=0)
        has_shift = (
            self._wheels in self._said or total[:3].min() > (_KNOWN_VELOCITY * seconds + 1e-9) ** -2
        )
        twist, deviation = (weights * twists).sum(axis=0) / (total + 1e-12), (total + 1e-12) ** -0.5
        self._has_velocity = bool(has_shift)
        if not has_shift:
            twist[:3], deviation[:3] = se3.log(steady)[:3], UNAIDED[0]
        return Prediction(se3.exp(twist), deviation, seconds, bool(has_shift), True)

    def observe(self, prediction: Prediction, seen: tuple[Pose, Array] | None) -> None:
        """`seen` is the tracked step and its covariance, if the frame was aligned."""
        if seen is not None:
            seen = seen[0], seen[1] + _TRACKED
            for source, step in self._said.items():
                miss = se3.log(se3.inverse(step.motion) @ seen[0])
                source.check(miss, step.deviation + np.sqrt(np.diag(seen[1])), prediction.seconds)
        motion = seen[0] if seen else prediction.measured_motion
        self.velocity = velocity_of(motion, prediction.seconds)
        wheels, rolled = self._said.get(self._wheels), self._rolled
        self._rolled = (
            wheels
            and rolled
            and _Step(
                rolled.motion @ wheels.motion,
                rolled.deviation + wheels.deviation + self._wheels.excess,
            )
        )
        if self._inertial is None:
            return
        if seen is None and wheels:
            seen = wheels.motion, np.diag((wheels.deviation + self._wheels.excess) ** 2) + _TRACKED
        self._filter.advance(self._inertial, seen)

    def take_measurements(self, keyframe: int) -> tuple[Constraint | None, InertialSpan | None]:
        """The way from the last keyframe to this one, which the last frame has become."""
        wheels = inertial = None
        if (rolled := self._rolled) is not None and rolled.deviation.all():
            information = np.diag(rolled.deviation**-2)
            wheels = Constraint(keyframe - 1, keyframe, rolled.motion, information, "odometry")
        if self._keyframe_ns is not None and self._stamp_ns is not None:
            intervals = self._history.between(self._keyframe_ns, self._stamp_ns)
            if intervals is not None and can_be_followed(intervals) and self._imu.is_trusted:
                inertial = InertialSpan(intervals.astype(np.float32), self._filter.biases)
        self._keyframe_ns, self._rolled = self._stamp_ns, _Step(np.eye(4), np.zeros(6))
        return wheels, inertial

    def inertial_state(self, odom_from_camera: Pose) -> InertialState | None:
        """At the last frame, if an IMU is to be followed from there."""
        if self._inertial is None or self._stamp_ns is None or self._imu.is_discredited:
            return None
        twist = np.concatenate([self._filter.velocity, self.velocity[3:]])
        gravity = self._filter.gravity if self._has_velocity and self._inertial.has_forces else None
        return InertialState(self._stamp_ns, odom_from_camera, twist, gravity, self._filter.biases)

    def _imu_step(self, start_ns: int, end_ns: int) -> _Step | None:
        intervals = self._history.between(start_ns, end_ns)
        if intervals is None:
            if self._inertial is not None:
                self._filter.interrupt()
            self._inertial = None
            return None
        step = self._inertial = self._filter.predict(intervals)
        deviation = np.sqrt(np.diag(step.covariance)) + np.repeat(_AIDED, 3)
        return _Step(step.previous_from_camera, deviation)


def _wheel_step(before: Hints, now: Hints, stated_from_camera: Pose) -> _Step | None:
    if before.odom_from_camera is None or now.odom_from_camera is None:
        return None
    start, end = (
        each @ stated_from_camera for each in (before.odom_from_camera, now.odom_from_camera)
    )
    motion = se3.orthonormalized(se3.inverse(start) @ end)
    size = np.array((se3.distance(motion), se3.angle(motion) + 0.2 * se3.distance(motion)))
    return _Step(motion, np.repeat(_AIDED + _AIDED_SHARE * size, 3))


def _turn_step(before: Hints, now: Hints) -> _Step | None:
    if before.orientation is None or now.orientation is None:
        return None
    motion = se3.orthonormalized(se3.make_pose(before.orientation.T @ now.orientation, np.zeros(3)))
    return _Step(motion, np.repeat((np.inf, _AIDED[1] + _AIDED_SHARE * se3.angle(motion)), 3))


def flattened(pose: Pose, level: Pose) -> Pose:
    """The nearest pose that a turn about z and a shift in x and y can make of `level`."""
    turn = pose[:3, :3] @ level[:3, :3].T
    yaw = np.arctan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    rotation = se3.exp(np.array([0, 0, 0, 0, 0, yaw]))[:3, :3] @ level[:3, :3]
    return se3.make_pose(rotation, np.array([pose[0, 3], pose[1, 3], level[2, 3]]))
