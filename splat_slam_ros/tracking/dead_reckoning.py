"""Carries `odom` on from the last frame, reading by reading, until the next frame is tracked."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.sensors.inertial import integrated

# Seconds without a frame after which an accelerometer alone says nothing more of the position.
LONGEST_COAST = 2.0


@dataclass(frozen=True, eq=False)
class InertialState:
    """Vectors are in the camera's frame."""

    stamp_ns: int
    odom_from_camera: Pose
    twist: Array  # (6,) for each second
    gravity: Array | None  # None unless the accelerometer can be followed
    biases: Array  # (6,)
    coasted: float = 0.0  # seconds since the frame

    def advanced(self, stamp_ns: int, intervals: Array) -> "InertialState":
        """By the readings up to that stamp, as `ImuHistory.between` gives them."""
        seconds = (stamp_ns - self.stamp_ns) / SECOND_NS
        step, change = integrated(intervals, self.biases)
        back, velocity, gravity = step[:3, :3].T, self.twist[:3], self.gravity
        if gravity is None or self.coasted > LONGEST_COAST:
            step[:3, 3], velocity, gravity = 0, np.zeros(3), None
        else:
            step[:3, 3] += seconds * (velocity + seconds / 2 * gravity)
            velocity, gravity = back @ (velocity + seconds * gravity + change), back @ gravity
        twist = np.concatenate([velocity, intervals[-1, 1:4] - self.biases[:3]])
        pose = self.odom_from_camera @ step
        return InertialState(stamp_ns, pose, twist, gravity, self.biases, self.coasted + seconds)
