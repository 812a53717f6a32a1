"""Where the camera is expected: from its velocity, a gyroscope or outside odometry."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.sensors.odometer import LONGEST_GAP, UNAIDED, Prediction

# Standard deviations (metres, radians) of a measured step.
_AIDED = (0.001, 0.001)
_AIDED_SHARE = 0.05  # of the step itself


class MotionModel:
    def __init__(self) -> None:
        self.velocity = np.zeros(6)  # twist for each second, in the camera's frame
        self._stamp_ns: int | None = None
        self._hints = Hints()

    def predict(self, stamp_ns: int, hints: Hints) -> Prediction:
        """The motion since the last call."""
        seconds = 0.0 if self._stamp_ns is None else max((stamp_ns - self._stamp_ns) / 1e9, 0.0)
        before, self._hints, self._stamp_ns = self._hints, hints, stamp_ns
        motion = se3.exp(self.velocity * (seconds if seconds <= LONGEST_GAP else 0.0))
        deviation = np.repeat(UNAIDED, 3)
        outside = _change(before.odom_from_camera, hints.odom_from_camera)
        if outside is not None:
            motion = se3.orthonormalized(outside)
            size = (se3.distance(motion), se3.angle(motion) + 0.2 * se3.distance(motion))
            deviation = np.repeat(np.array(_AIDED) + _AIDED_SHARE * np.array(size), 3)
        turn = _change(before.orientation, hints.orientation)
        if turn is not None:
            motion = se3.orthonormalized(se3.make_pose(turn, motion[:3, 3]))
            deviation[3:] = 2 * _AIDED[1] + _AIDED_SHARE * se3.angle(motion)
        return Prediction(motion, deviation, seconds, outside is not None)

    def observe(self, velocity: Array) -> None:
        self.velocity = velocity


def _change(before: Array | None, now: Array | None) -> Array | None:
    if before is None or now is None or not np.isfinite(before + now).all():
        return None
    return before.T @ now if len(now) == 3 else se3.inverse(before) @ now


def flattened(pose: Pose, level: Pose) -> Pose:
    """The nearest pose that a turn about z and a shift in x and y can make of `level`."""
    turn = pose[:3, :3] @ level[:3, :3].T
    yaw = np.arctan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    rotation = se3.exp(np.array([0, 0, 0, 0, 0, yaw]))[:3, :3] @ level[:3, :3]
    return se3.make_pose(rotation, np.array([pose[0, 3], pose[1, 3], level[2, 3]]))
