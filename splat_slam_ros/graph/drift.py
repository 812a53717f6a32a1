"""How far a chain of edges can be trusted.

An alignment's own covariance knows nothing of calibration errors, which are the same at every
step and so add up in proportion to the path. A loop that asks for more than they can explain
joins two places that only look alike.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Constraint

# Standard deviations of the drift: for each metre moved, and for each radian turned.
_METRES_PER_METRE = 0.015
_RADIANS_PER_METRE = 0.003
_RADIANS_PER_RADIAN = 0.01
# Of the loop's own edge, and of a slip in a step that only the tracker vouches for.
_LOOP_NOISE, _SLIP = (0.03, 0.015), (0.08, 0.04)
_GATE = 20.0  # squared Mahalanobis distance


def variances(metres: float, radians: float) -> Array:
    return np.diag([metres**2] * 3 + [radians**2] * 3)


def covariance(edge: Constraint) -> Array:
    return np.linalg.inv(edge.information + 1e-4 * np.eye(6))


def loosened(edge: Constraint, metres: float, radians: float, share: float = 0.0) -> Constraint:
    """The edge with more noise: so much outright, and a share of its own motion."""
    pose = edge.first_from_second
    extra = variances(metres + share * se3.distance(pose), radians + share * se3.angle(pose))
    information = np.linalg.inv(covariance(edge) + extra)
    return replace(edge, information=(information + information.T) / 2)


def step_cost(edge: Constraint) -> float:
    """Roughly the metres of doubt that an edge adds to a path."""
    metres, radians = _drift(edge.first_from_second)
    return metres + 2 * radians + (_SLIP[0] if edge.kind == "odometry" else 0.002)


def explains(path: Sequence[Constraint], loop: Constraint) -> bool:
    """Whether drift along a path from `loop.first` to `loop.second` can account for the loop."""
    keyframe, first_from_here = loop.first, np.eye(4)
    systematic, independent = np.zeros((6, 6)), np.zeros((6, 6))
    # One unconfirmed step among confirmed ones is suspect. Where all are, few have slipped.
    unconfirmed = sum(edge.kind == "odometry" for edge in path)
    slip = variances(*_SLIP) / max(unconfirmed, 1) ** 0.75
    for edge in path:
        forward = edge.first == keyframe
        before = first_from_here
        step = edge.first_from_second if forward else se3.inverse(edge.first_from_second)
        keyframe, first_from_here = edge.second if forward else edge.first, before @ step
        adjoint = se3.adjoint(first_from_here if forward else before)
        own = covariance(edge) + (slip if edge.kind == "odometry" else 0)
        independent += adjoint @ own @ adjoint.T
        systematic += adjoint @ variances(*_drift(step)) @ adjoint.T
    total = len(path) * systematic + independent + variances(*_LOOP_NOISE)
    error = se3.log(loop.first_from_second @ se3.inverse(first_from_here))
    return bool(error @ np.linalg.solve(total, error) < _GATE)


def _drift(step: Pose) -> tuple[float, float]:
    moved, turned = se3.distance(step), se3.angle(step)
    return _METRES_PER_METRE * moved, _RADIANS_PER_METRE * moved + _RADIANS_PER_RADIAN * turned
