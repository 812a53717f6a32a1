"""Moves splats with their keyframes."""

import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array


def moved_splats(params: Array, owners: Array, keyframes: Array, new_from_old: Array) -> Array:
    """A copy of `params` with each row moved as its owner moved (2DGS-SLAM, section III-H).

    `keyframes` (K,) is sorted, holds every id in `owners`, and goes with `new_from_old` (K, 4, 4).
    """
    return moved_by(params, owners, keyframes, packed_motions(new_from_old))


def packed_motions(new_from_old: Array) -> Array:
    """(K, 16) float32: the top three rows of each pose, then its quaternion."""
    turns = se3.quaternion_from_rotation(new_from_old[:, :3, :3])
    return np.hstack([new_from_old[:, :3].reshape(-1, 12), turns]).astype(np.float32)


def moved_by(params: Array, owners: Array, keyframes: Array, motions: Array) -> Array:
    """`moved_splats`, for motions that serve many calls."""
    moved = np.array(params, np.float32, order="C")
    _native.move_rows(moved, np.searchsorted(keyframes, owners), motions)
    return moved
