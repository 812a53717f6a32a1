"""What the tracker says about one frame."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose

State: TypeAlias = Literal["waiting", "tracking", "lost", "paused"]

# Variance, in square metres or radians, that stands for knowing nothing.
UNKNOWN_VARIANCE = 1e4
_VELOCITY_ERROR = 0.3  # a share of it


@dataclass(frozen=True, eq=False)
class Estimate:
    stamp_ns: int
    state: State
    # The colour camera's optical frame. None unless tracking in the piece that `map` is the
    # frame of.
    map_from_camera: Pose | None = None
    # (6, 6), of the twist (translation, rotation) in map_from_camera @ exp(twist).
    covariance: Array = field(default_factory=lambda: UNKNOWN_VARIANCE * np.eye(6))
    # Never jumps: corrections do not touch it, and it stands still while the motion is unknown.
    odom_from_camera: Pose | None = None
    # (6,) twist for each second, in the camera's frame.
    velocity: Array = field(default_factory=lambda: np.zeros(6))

    def carried_to(self, stamp_ns: int) -> "Estimate":
        """At its own velocity, for when the images are older than their stamp."""
        if stamp_ns == self.stamp_ns:
            return self
        twist = self.velocity * ((stamp_ns - self.stamp_ns) / 1e9)
        step, poses = se3.exp(twist), (self.map_from_camera, self.odom_from_camera)
        in_map, in_odom = (None if pose is None else pose @ step for pose in poses)
        covariance = self.covariance + np.outer(twist, twist) * _VELOCITY_ERROR**2
        return Estimate(stamp_ns, self.state, in_map, covariance, in_odom, self.velocity)
