"""The pose between two views that best explains their corresponding points."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.loops.verification.shutter import SkewedPoints

_ITERATIONS = 6
_TURNS = np.array([-se3.skew(axis).ravel() for axis in np.eye(3)])
# Residuals are two bearings, in radians, and the inverse depth, in 1/m. These are the least
# noise that they are taken to have, and the most that an inlier shows.
_LEAST_NOISE = np.array([1e-4, 1e-4, 2e-4])
_INLIER = np.array([0.01, 0.01, 0.04])
# Neighbouring points share their errors, so N of them say less than N independent ones would.
_SHARED_ERROR = 9.0


@dataclass(frozen=True, eq=False)
class TwoViewFit:
    first_from_second: Pose
    information: Array  # (6, 6)
    inliers: int
    readout: float  # the readout time that this pair alone points to
    readout_weight: float  # the inverse of its variance


def fit_two_views(
    first: SkewedPoints, second: SkewedPoints, first_from_second: Pose, readout: float
) -> TwoViewFit:
    """Gauss-Newton with Cauchy weights. Every point of `second` has depth."""
    target = first.points + readout * first.skew
    source = second.points + readout * second.skew
    observed = _observe(target)
    observed_skew = _observation_jacobian(target) @ first.skew[..., None]
    used = np.ones((len(source), 3))
    used[:, 2] = first.has_depth
    # How each point moves with the twist (six columns) and with the readout time (the last).
    moves = np.zeros((len(source), 3, 7))
    moves[..., :3] = np.eye(3)
    moves[..., 3:6] = (source @ _TURNS).reshape(-1, 3, 3)
    moves[..., 6] = second.skew
    for _ in range(_ITERATIONS):
        points = se3.transform_points(first_from_second, source)
        residuals = (_observe(points) - observed) * used
        jacobian = _observation_jacobian(points) @ first_from_second[:3, :3] @ moves
        jacobian[..., 6:] -= observed_skew
        weighted = jacobian * (_weights(residuals, first.has_depth) * used)[..., None]
        hessian = weighted.reshape(-1, 7).T @ jacobian.reshape(-1, 7) + 1e-6 * np.eye(7)
        gradient = weighted.reshape(-1, 7).T @ residuals.ravel()
        step = -np.linalg.solve(hessian[:6, :6], gradient[:6])
        first_from_second = first_from_second @ se3.exp(step)
        if step @ hessian[:6, :6] @ step < _SHARED_ERROR:
            break
    covariance = np.linalg.inv(hessian)
    return TwoViewFit(
        first_from_second,
        hessian[:6, :6] / _SHARED_ERROR,
        int((np.abs(residuals) < _INLIER).all(axis=1).sum()),
        readout - float(covariance[6] @ gradient),
        1 / (_SHARED_ERROR * float(covariance[6, 6])),
    )


def _observe(points: Array) -> Array:
    observation = points.copy()
    observation[:, 2] = 1
    return observation / np.maximum(points[:, 2:], 0.01)


def _observation_jacobian(points: Array) -> Array:
    observation = _observe(points)
    jacobian = np.zeros((len(points), 3, 3))
    jacobian[:, 0, 0] = jacobian[:, 1, 1] = 1
    jacobian[:, :, 2] = -observation
    return jacobian * observation[:, 2, None, None]


def _weights(residuals: Array, has_depth: Array) -> Array:
    """The noise comes from the residuals' median, so clean and noisy cameras need no setting."""
    sizes = np.abs(residuals)
    bearing = _median(sizes[:, :2].ravel())
    depth = _median(sizes[has_depth, 2]) if has_depth.any() else 1.0
    variance = np.maximum(1.48 * np.array([bearing, bearing, depth]), _LEAST_NOISE) ** 2
    return 1 / (variance * (1 + (residuals**2 / variance).sum(axis=1, keepdims=True) / 5))


def _median(values: Array) -> float:
    # Several times faster than np.median on a few hundred values.
    return float(np.sort(values)[len(values) // 2])
