"""Least squares over the factors, by GTSAM."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.graph.factors.factor import Factor


class Solver:
    def __init__(self) -> None:
        self._built: WeakKeyDictionary[Factor, Any] = WeakKeyDictionary()

    def solve(
        self, factors: Sequence[Factor], poses: Mapping[int, Pose], free: Collection[int]
    ) -> tuple[dict[int, Pose], list[float]]:
        """The best poses for the `free` keyframes, and each factor's squared Mahalanobis error."""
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
        for keyframe in named:
            pose = gtsam.Pose3(poses[keyframe])
            values.insert(keyframe, pose)
            if keyframe not in free:
                graph.add(gtsam.NonlinearEqualityPose3(keyframe, pose))
        options = gtsam.LevenbergMarquardtParams()
        options.setRelativeErrorTol(1e-3)
        options.setMaxIterations(50)
        result = gtsam.LevenbergMarquardtOptimizer(graph, values, options).optimize()
        moved = {key: result.atPose3(key).matrix() for key in named if key in free}
        return moved, [2 * self._built[factor].error(result) for factor in factors]
