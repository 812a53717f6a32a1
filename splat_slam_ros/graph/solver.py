"""Least squares over the factors, by GTSAM."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.graph.factors.factor import Factor
from splat_slam_ros.graph.factors.inertial import Preintegration

# Standard deviations: of the angle between a map's z and gravity, and of what must not move.
_TILT, _RIGID = 0.1, 1e-5


class Solver:
    def __init__(self) -> None:
        self._built: WeakKeyDictionary[Factor, Any] = WeakKeyDictionary()

    def solve(
        self,
        factors: Sequence[Factor],
        poses: Mapping[int, Pose],
        free: Collection[int],
        groups: Mapping[int, int],
    ) -> tuple[dict[int, Pose], list[float]]:
        """The best poses for the `free` keyframes, and each factor's squared Mahalanobis error.

        Where an IMU feels gravity, each group's fixed keyframes tilt as one body to meet it. The
        result is turned back, so that they end where they were.
        """
        import gtsam

        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for factor in factors:
            if factor not in self._built:
                self._built[factor] = factor.to_gtsam()
            graph.add(self._built[factor])
            for key, guess in factor.other_variables().items():
                if not values.exists(key):
                    values.insert(key, guess)
        named = sorted({keyframe for factor in factors for keyframe in factor.keyframes})
        tilting = {groups[f.keyframes[0]] for f in factors if isinstance(f, Preintegration)}
        pivots: dict[int, int] = {}  # by group
        for keyframe in named:
            values.insert(keyframe, gtsam.Pose3(poses[keyframe]))
            if keyframe not in free:
                group = groups[keyframe]
                pivot = pivots.setdefault(group, keyframe) if group in tilting else None
                graph.add(_holding(keyframe, pivot, poses))
        options = gtsam.LevenbergMarquardtParams()
        options.setRelativeErrorTol(1e-3)
        options.setMaxIterations(50)
        result = gtsam.LevenbergMarquardtOptimizer(graph, values, options).optimize()
        moved = {key: result.atPose3(key).matrix() for key in named if key in free}
        for group, pivot in pivots.items():
            back = poses[pivot] @ se3.inverse(result.atPose3(pivot).matrix())
            moved |= {key: back @ pose for key, pose in moved.items() if groups[key] == group}
        # A moved keyframe is a later solve's pivot, so rounding errors would triple each time.
        moved = {key: se3.orthonormalized(pose) for key, pose in moved.items()}
        return moved, [2 * self._built[factor].error(result) for factor in factors]


def _holding(keyframe: int, pivot: int | None, poses: Mapping[int, Pose]) -> Any:
    """The factor that fixes a keyframe: outright, to its group's pivot, or as that pivot."""
    import gtsam

    pose = poses[keyframe]
    if pivot is None:
        return gtsam.NonlinearEqualityPose3(keyframe, gtsam.Pose3(pose))
    if pivot != keyframe:
        between = gtsam.Pose3(se3.inverse(poses[pivot]) @ pose)
        return gtsam.BetweenFactorPose3(
            pivot, keyframe, between, gtsam.noiseModel.Isotropic.Sigma(6, _RIGID)
        )
    information, up = np.eye(6) / _RIGID**2, pose[2, :3]
    information[:3, :3] = np.eye(3) / _TILT**2 + np.outer(up, up) / _RIGID**2
    noise = gtsam.noiseModel.Gaussian.Information(information)
    return gtsam.PriorFactorPose3(keyframe, gtsam.Pose3(pose), noise)
