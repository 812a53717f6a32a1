"""Small flat pieces of surface, which stand in for points in the search for a floor."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose

_FEWEST_POINTS = 6
# A patch is flat if its variance across is at most this share of that along its shorter side.
_FLATNESS = 0.06
# Its shorter side has at least this share of the voxel's; a single row of points is no surface.
_NARROWEST = 0.3


@dataclass(frozen=True, eq=False)
class Patches:
    """One for each voxel with enough points."""

    centres: Array  # (N, 3)
    normals: Array  # (N, 3), towards the sensor; zero where the voxel is not flat
    areas: Array  # (N,) square metres

    def moved(self, pose: Pose) -> "Patches":
        centres = se3.transform_points(pose, self.centres)
        return Patches(centres, self.normals @ pose[:3, :3].T, self.areas)


def joined(parts: list[Patches]) -> Patches:
    return Patches(
        np.concatenate([part.centres for part in parts]),
        np.concatenate([part.normals for part in parts]),
        np.concatenate([part.areas for part in parts]),
    )


def find_patches(points: Array, size: float) -> Patches:
    """Of points (N, 3) around a sensor, in voxels of this size."""
    columns = points.T.astype(float)
    x, y, z = np.floor(columns / size).astype(np.int64)
    _, voxel, counts = np.unique((x << 42) + (y << 21) + z, return_inverse=True, return_counts=True)
    kept = counts >= _FEWEST_POINTS

    def means(values: Array) -> Array:
        return np.bincount(voxel, values, len(counts))[kept] / counts[kept]

    centres = np.stack([means(column) for column in columns], axis=1)
    scatter = -centres[:, :, None] * centres[:, None, :]
    for row, column in zip(*np.tril_indices(3), strict=True):
        scatter[:, row, column] += means(columns[row] * columns[column])
    variances, axes = np.linalg.eigh(scatter)
    sides = np.sqrt(12 * variances.clip(0))  # of a rectangle with these variances
    flat = (variances[:, 0] < _FLATNESS * variances[:, 1]) & (sides[:, 1] > _NARROWEST * size)
    facing = -np.sign(np.einsum("ni,ni->n", axes[..., 0], centres))
    return Patches(centres, axes[..., 0] * (facing * flat)[:, None], sides[:, 1] * sides[:, 2])
