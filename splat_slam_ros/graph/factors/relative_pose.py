"""A measured pose between two keyframes: the factor of an edge."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose

# GTSAM's twists have the rotation first.
_SWAP = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])


@dataclass(frozen=True, eq=False)
class RelativePose:
    keyframes: tuple[int, int]
    first_from_second: Pose
    information: Array  # (6, 6)

    def to_gtsam(self) -> Any:
        import gtsam

        pose = gtsam.Pose3(self.first_from_second)
        return gtsam.BetweenFactorPose3(*self.keyframes, pose, self.noise())

    def noise(self) -> Any:
        import gtsam

        return gtsam.noiseModel.Gaussian.Information(self.information[_SWAP] + 1e-6 * np.eye(6))

    def other_variables(self) -> dict[int, Any]:
        return {}
