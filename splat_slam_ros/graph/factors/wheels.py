"""Outside odometry between two keyframes. Wheels slip, so a large error counts for little."""

from dataclasses import dataclass
from typing import Any

from splat_slam_ros.graph.factors.relative_pose import RelativePose

_SLIP_SIGMAS = 2.5


@dataclass(frozen=True, eq=False)
class WheelOdometry(RelativePose):
    def noise(self) -> Any:
        from gtsam import noiseModel

        return noiseModel.Robust.Create(noiseModel.mEstimator.Cauchy(_SLIP_SIGMAS), super().noise())
