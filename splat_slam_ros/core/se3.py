"""Rigid transforms. Twists are (translation, rotation); quaternions are wxyz."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose

# Optical frames have z forward and y down; body frames have x forward and z up (REP 103).
BODY_FROM_OPTICAL: Pose = np.array(
    [[0.0, 0.0, 1.0, 0.0], [-1.0, 0.0, 0.0, 0.0], [0.0, -1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0]]
)
BODY_FROM_OPTICAL.setflags(write=False)

_SMALL_ANGLE, _ROUNDING = 1e-4, 1e-8
_IDENTITY = np.eye(3)


def make_pose(rotation: Array, translation: Array) -> Pose:
    pose = np.eye(4)
    pose[:3, :3] = rotation
    pose[:3, 3] = translation
    return pose


def inverse(pose: Pose) -> Pose:
    """Inverts one pose or a stack of them."""
    if pose.ndim == 2:
        # On one pose, plain floats are several times faster than NumPy.
        (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = pose.tolist()
        rows = (
            (a, d, g, -a * x - d * y - g * z),
            (b, e, h, -b * x - e * y - h * z),
            (c, f, i, -c * x - f * y - i * z),
        )
        return np.array((*rows, (0.0, 0.0, 0.0, 1.0)), pose.dtype)
    result = np.zeros_like(pose)
    rotation = np.swapaxes(pose[..., :3, :3], -1, -2)
    result[..., :3, :3] = rotation
    result[..., :3, 3:] = -rotation @ pose[..., :3, 3:]
    result[..., 3, 3] = 1.0
    return result


def transform_points(pose: Pose, points: Array) -> Array:
    """Moves points (..., 3), keeping their element type."""
    pose = pose.astype(points.dtype)
    return points @ pose[:3, :3].T + pose[:3, 3]


def skew(vector: Array) -> Array:
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def _cross(a: Sequence[float], b: Sequence[float]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _turned(vector: Sequence[float], turn: Sequence[float], a: float, b: float) -> list[float]:
    """(I + a W + b W W) vector, where W is the skew matrix of `turn`."""
    once = _cross(turn, vector)
    return [v + a * o + b * t for v, o, t in zip(vector, once, _cross(turn, once), strict=True)]


def exp(twist: Array) -> Pose:
    shift, turn = twist[:3].tolist(), twist[3:].tolist()
    size = math.hypot(*turn)
    a, b, c = 1.0, 0.5, 1.0 / 6.0
    if size >= _SMALL_ANGLE:
        a, b = math.sin(size) / size, 2.0 * (math.sin(size / 2) / size) ** 2
        c = (1.0 - a) / size**2
    columns = [_turned(axis, turn, a, b) for axis in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]
    return np.array([*zip(*columns, _turned(shift, turn, b, c), strict=True), (0, 0, 0, 1)])


def log(pose: Pose) -> Array:
    w, *axis = _quaternion_of_one(pose[:3, :3].tolist())
    sine = math.hypot(*axis)
    size = 2.0 * math.atan2(sine, w)
    turn = [part * (size / sine if sine > 1e-12 else 2.0) for part in axis]
    curve = 1.0 / 12.0 if size < _SMALL_ANGLE else (1.0 - size * w / (2.0 * sine)) / size**2
    return np.array(_turned(pose[:3, 3].tolist(), turn, -0.5, curve) + turn)


def adjoint(pose: Pose) -> Array:
    """The 6x6 matrix with pose @ exp(twist) == exp(adjoint @ twist) @ pose."""
    result = np.zeros((6, 6))
    result[:3, :3] = result[3:, 3:] = pose[:3, :3]
    result[:3, 3:] = skew(pose[:3, 3]) @ pose[:3, :3]
    return result


def interpolate(start: Pose, end: Pose, share: float) -> Pose:
    return start @ exp(share * log(inverse(start) @ end))


def angle(pose: Pose) -> float:
    """The size of a pose's rotation, in radians."""
    cosine = (pose[0, 0] + pose[1, 1] + pose[2, 2] - 1.0) / 2.0
    return math.acos(min(1.0, max(-1.0, cosine)))


def distance(pose: Pose) -> float:
    """The length of a pose's translation."""
    return math.hypot(*pose[:3, 3])


def is_within(pose: Pose, metres: float, radians: float) -> bool:
    return distance(pose) <= metres and angle(pose) <= radians


def orthonormalized(pose: Pose) -> Pose:
    """Removes the rounding error that a long chain of products leaves in the rotation."""
    rotation = pose[:3, :3]
    error = rotation.T @ rotation - _IDENTITY
    if np.abs(error).max() < _ROUNDING:  # then one step of Newton's method is exact
        return make_pose(rotation - rotation @ error / 2, pose[:3, 3])
    return make_pose(nearest_rotation(rotation), pose[:3, 3])


def nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return left @ right


def rotation_from_quaternion(quaternion: Array) -> Array:
    """Quaternions (..., 4) of any length to matrices (..., 3, 3)."""
    unit = quaternion / np.linalg.norm(quaternion, axis=-1, keepdims=True)
    w, x, y, z = np.moveaxis(unit, -1, 0)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _quaternion_multiples(rotation: Any) -> list[list[Any]]:
    """Each row is the quaternion times one of its own elements; the largest is the most exact."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation
    return [
        [1 + xx + yy + zz, zy - yz, xz - zx, yx - xy],
        [zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx],
        [xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy],
        [yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz],
    ]


def _quaternion_of_one(rotation: list[list[float]]) -> list[float]:
    rows = _quaternion_multiples(rotation)
    best = rows[max(range(4), key=lambda index: rows[index][index])]
    length = math.hypot(*best) * (-1.0 if best[0] < 0 else 1.0)
    return [part / length for part in best]


def quaternion_from_rotation(rotation: Array) -> Array:
    """Matrices (..., 3, 3) to unit quaternions (..., 4) with w >= 0."""
    if rotation.ndim == 2:
        return np.array(_quaternion_of_one(rotation.tolist()))
    rows = np.array(_quaternion_multiples(rotation.reshape(-1, 3, 3).transpose(1, 2, 0)))
    best = rows[np.diagonal(rows).argmax(axis=1), :, np.arange(rows.shape[2])]
    length = np.sqrt(np.einsum("ni,ni->n", best, best))
    best /= np.where(best[:, 0] < 0, -length, length)[:, None]
    return best.reshape(*rotation.shape[:-2], 4)


def quaternion_product(left: Array, right: Array) -> Array:
    """The rotation `right` followed by `left`, for quaternions (..., 4)."""
    a, b, c, d = np.moveaxis(left, -1, 0)
    w, x, y, z = np.moveaxis(right, -1, 0)
    return np.stack(
        [
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        ],
        axis=-1,
    )


def pose_from_xyzw(translation: Array, xyzw: Array) -> Pose:
    """From the order that ROS and TUM files use."""
    return make_pose(rotation_from_quaternion(np.roll(np.asarray(xyzw, float), 1)), translation)


def xyzw_from_pose(pose: Pose) -> Array:
    return np.roll(quaternion_from_rotation(pose[:3, :3]), -1)
