"""The tracker's odometry between two frames, at the rate of the wheels or else of the IMU."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.ros.inputs.robot import RobotInput, RobotPose
from splat_slam_ros.sensors.inertial import ImuHistory
from splat_slam_ros.tracking.dead_reckoning import InertialState
from splat_slam_ros.tracking.estimate import Estimate

# What each second without a frame adds to the standard deviations (metres, radians).
_DRIFT = np.repeat((0.05, 0.02), 3)
# A faster step (metres or radians a second) is a reset of the outside odometry.
_FASTEST = 20.0


class BetweenFrames:
    def __init__(self, robot: RobotInput) -> None:
        self._robot, self._imu = robot, ImuHistory()
        self.forget()

    @property
    def is_active(self) -> bool:
        return self._wheels is not None or self._inertial is not None

    def forget(self) -> None:
        self._frame: tuple[Estimate, RobotPose] | None = None
        self._wheels: tuple[int, Pose, Pose] | None = None  # a stamp, their base's pose, and ours
        self._inertial: InertialState | None = None

    def restart(
        self, estimate: Estimate, robot_pose: RobotPose, inertial: InertialState | None
    ) -> None:
        """From a frame. `robot_pose` has the mounting as the tracker has it."""
        self.forget()
        self._frame, outside = (estimate, robot_pose), robot_pose.hints.odom_from_camera
        if outside is not None and estimate.odom_from_camera is not None:
            base = outside @ se3.inverse(robot_pose.base_from_camera)
            self._wheels = estimate.stamp_ns, base, estimate.odom_from_camera
        else:
            self._inertial = inertial

    def estimates(self) -> Iterator[tuple[Estimate, RobotPose]]:
        """One for each reading that is newer than the frame and than the last call's."""
        if self._frame is None:
            return
        frame, robot_pose = self._frame
        for each in (
            self._by_wheels(frame, robot_pose) if self._wheels else self._by_imu(frame, robot_pose)
        ):
            drift = _DRIFT * (each.stamp_ns - frame.stamp_ns) / SECOND_NS
            yield replace(each, covariance=frame.covariance + np.diag(drift**2)), robot_pose

    def _by_wheels(self, frame: Estimate, robot_pose: RobotPose) -> Iterator[Estimate]:
        assert self._wheels is not None
        mounting = robot_pose.base_from_camera
        for stamp_ns, base in self._robot.odometry_after(self._wheels[0], robot_pose.base):
            then_ns, base_then, own = self._wheels
            step = se3.inverse(base_then @ mounting) @ base @ mounting
            velocity = se3.log(step) * SECOND_NS / (stamp_ns - then_ns)
            is_sound = np.abs(velocity).max() < _FASTEST
            self._wheels = stamp_ns, base, own @ step if is_sound else own
            if is_sound:
                yield replace(
                    frame, stamp_ns=stamp_ns, odom_from_camera=own @ step, velocity=velocity
                )

    def _by_imu(self, frame: Estimate, robot_pose: RobotPose) -> Iterator[Estimate]:
        if (state := self._inertial) is None:
            return
        if (readings := self._robot.imu_readings(robot_pose.camera, state.stamp_ns)) is None:
            return
        self._imu.add(readings)
        for stamp_ns in readings.stamps_ns[readings.stamps_ns > state.stamp_ns].tolist():
            intervals = self._imu.between(state.stamp_ns, stamp_ns)
            if intervals is None:
                self._inertial = None
                return
            state = self._inertial = state.advanced(stamp_ns, intervals)
            yield replace(
                frame,
                stamp_ns=stamp_ns,
                odom_from_camera=state.odom_from_camera,
                velocity=state.twist,
            )
