"""Voxel ICP under a Geman-McClure kernel (VPGS-SLAM, equation 7), point to plane."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.sensors.lidar.cloud import PlaneCloud

_ROUNDS = 20  # of looking for neighbours
_STEPS = 3  # of Gauss-Newton in each round
_FINEST_KERNEL = 0.15  # voxels
_FEWEST_POINTS = 50
# Noise tilts the normals of a bare corridor, and so feigns this share of a hold along it.
_LEAST_SUPPORT = 0.004
# The errors of points on one surface go together, so many points are worth fewer.
_POINTS_PER_SAMPLE = 10


@dataclass(frozen=True, eq=False)
class IcpResult:
    surface_from_points: Pose
    information: Array  # (6, 6), of the twist on the right; zero along directions left free
    held: int  # how many of the six directions the shapes constrain
    inliers: float  # the share of the points that lie by the surface, and on it where it is flat


def register(points: Array, surface: PlaneCloud, guess: Pose, kernel: float) -> IcpResult | None:
    """`kernel` is how far, in metres, the guess may misplace a point. Free directions keep it."""
    if len(points) < _FEWEST_POINTS:
        return None
    points, pose, finest = points.astype(float), guess, _FINEST_KERNEL * surface.voxel
    lever = float(np.sqrt(np.mean(points**2) * 3))
    units = np.repeat([1.0, 1 / lever], 3)  # makes a turn comparable with the shift that it causes
    kernel = max(kernel, finest)
    for _ in range(_ROUNDS):
        placed = se3.transform_points(pose, points)
        found, neighbours = surface.nearest(placed, 3 * kernel + surface.voxel)
        planes = surface.planes(neighbours)
        flat = planes[:, :3].any(axis=1)
        if flat.sum() < _FEWEST_POINTS:
            return None
        matched, planes, start = points[found[flat]], planes[flat], pose
        for _ in range(_STEPS):
            residuals, jacobian = _linearize(matched, planes, pose)
            weights = (kernel**2 / (kernel**2 + residuals**2)) ** 2
            weighted = jacobian * units * weights[:, None]
            strengths, directions = np.linalg.eigh(weighted.T @ (jacobian * units))
            held = strengths > _LEAST_SUPPORT * weights.sum()
            strengths, directions = strengths[held], directions[:, held]
            step = directions @ (directions.T @ (weighted.T @ residuals) / strengths)
            pose = pose @ se3.exp(-step * units)
        moved = float(np.linalg.norm(se3.log(se3.inverse(start) @ pose) / units))
        if kernel == finest and moved < 0.2 * finest:
            break
        # The kernel narrows only as fast as the pose settles.
        kernel = max(finest, min(kernel, max(kernel / 3, 3 * moved)))
    variance = max(weights @ residuals**2 / weights.sum(), (0.1 * finest) ** 2)
    information = (directions * strengths) @ directions.T / np.outer(units, units)
    inliers = (len(found) - np.count_nonzero(np.abs(residuals) > 2 * finest)) / len(points)
    return IcpResult(pose, information / (variance * _POINTS_PER_SAMPLE), len(strengths), inliers)


def _linearize(points: Array, planes: Array, pose: Pose) -> tuple[Array, Array]:
    normals = planes[:, :3] @ pose[:3, :3]
    residuals = np.einsum("ni,ni->n", normals, points) + planes[:, :3] @ pose[:3, 3] - planes[:, 3]
    return residuals, np.c_[normals, np.cross(points, normals)]
