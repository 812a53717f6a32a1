"""Weighs a scan's pose against a render's, direction by direction."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose

# An alignment's pixels share the map's errors, so however many there are, its pose is no surer
# than this angle, or than the shift that subtends it.
_RENDER_ANGLE = 3e-3
_AGREEMENT = 16.8  # chi-square with six degrees of freedom, at 99%
# Keeps the scan's pose, which is the guess, along directions that neither constrains.
_WEAK_PRIOR = 1e-2 * np.eye(6)


@dataclass(frozen=True, eq=False)
class WeightedPose:
    pose: Pose
    information: Array  # (6, 6), of the twist in pose @ exp(twist)


def fuse(scan: WeightedPose, render: WeightedPose | None, depth: float) -> WeightedPose:
    """`depth` is the distance of what the camera sees. A render that the scan refutes fades out."""
    sure = scan.information + _WEAK_PRIOR
    if render is None:
        return WeightedPose(scan.pose, sure)
    floor = np.diag(np.repeat([depth * _RENDER_ANGLE, _RENDER_ANGLE], 3) ** 2)
    covariance = np.linalg.inv(render.information + _WEAK_PRIOR) + floor
    difference = se3.log(se3.inverse(scan.pose) @ render.pose)
    surprise = difference @ np.linalg.solve(covariance + np.linalg.inv(sure), difference)
    weight = np.linalg.inv(covariance) / max(1.0, surprise / _AGREEMENT) ** 2
    step = np.linalg.solve(sure + weight, weight @ difference)
    return WeightedPose(scan.pose @ se3.exp(step), sure + weight)
