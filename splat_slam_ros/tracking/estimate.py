"""What the tracker says about one frame."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose

State: TypeAlias = Literal["waiting", "tracking", "lost", "paused"]

# Variance, in square metres or radians, that stands for knowing nothing.
UNKNOWN_VARIANCE = 1e4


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
