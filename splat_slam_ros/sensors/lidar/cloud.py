"""LiDAR points made ready for registration."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Scan
from splat_slam_ros.core.pinhole import project

_VOXELS_IN_REACH = 80
_NEIGHBOURS = 10
_FLATNESS = 0.1  # a plane's variance across it, as a share of its least variance along it
_BREADTH = 0.2  # voxels; a narrower patch is one beam's line, and has no normal
_EXTENT = 3.5  # voxels; a wider patch joins stray points of several surfaces
_THICKNESS = 0.08  # voxels
_RANGE_NOISE = 0.03
_STEPS_IN_A_METRE = 512  # a power of two leaves a float's last bits zero, so that it packs well


def reach(points: Array) -> float:
    """How far the sensor sees here: the range within which 95% of the points lie."""
    sample = points[:: 1 + len(points) // 4000]
    return float(np.quantile(np.linalg.norm(sample, axis=1), 0.95))


def voxel_size(reach: float) -> float:
    """About 0.5 m in a street and 0.18 m in a room, in steps, so that it seldom changes."""
    return float(2 ** np.clip(np.round(2 * np.log2(max(reach, 1) / _VOXELS_IN_REACH)) / 2, -2.5, 0))


def thin(points: Array, voxel: float) -> Array:
    """The index of the first point in each voxel. A measured point is truer than a centre."""
    x, y, z = np.floor(points * (1 / voxel)).astype(np.int64).T
    keys = (x << 42) + (y << 21) + z
    # Neighbours in a sweep mostly share a voxel, and dropping them first shortens the sort.
    starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    return np.sort(starts[np.unique(keys[starts], return_index=True)[1]])


def deskew(points: Array, times: Array, velocity: Array) -> Array:
    """Moves points to where the sensor, with this twist a second, saw them at time 0."""
    shifts, turns = times[:, None] * velocity[:3], times[:, None] * velocity[3:]
    # The exponential to second order, which is exact to a millimetre over a sweep.
    first = np.cross(turns, points) + shifts
    return (points + first + 0.5 * np.cross(turns, first)).astype(np.float32)


def deskewed(scan: Scan, camera_velocity: Array) -> Scan:
    if scan.times is None:
        return scan
    velocity = se3.adjoint(se3.inverse(scan.camera_from_lidar)) @ camera_velocity
    return Scan(deskew(scan.points, scan.times, velocity), scan.camera_from_lidar)


def compacted(scan: Scan, camera: Camera) -> Scan:
    """For a straight scan: all that the camera sees, and elsewhere enough for loops and grids."""
    if not len(scan.points):
        return scan
    points = se3.transform_points(scan.camera_from_lidar, scan.points)
    # A wide lens sees more than its pinhole.
    zoom = 0.7 if camera.distortion else 1.0
    kept = project(replace(camera, fx=zoom * camera.fx, fy=zoom * camera.fy), points)[1]
    kept[thin(scan.points, voxel_size(reach(scan.points)) / 3)] = True
    rounded = np.rint(scan.points[kept] * _STEPS_IN_A_METRE) / _STEPS_IN_A_METRE
    return Scan(rounded.astype(np.float32), scan.camera_from_lidar)


class PlaneCloud:
    """Thinned points, and the plane around each, which is fitted when it is first needed."""

    def __init__(self, points: Array, voxel: float) -> None:
        from scipy.spatial import cKDTree

        self.points, self.voxel = points, voxel
        self._tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
        self._fitted = np.zeros(len(points), bool)
        self._planes = np.zeros((len(points), 4))

    def nearest(self, points: Array, within: float) -> tuple[Array, Array]:
        """Which of `points` have a neighbour here, and those neighbours."""
        distances, indices = self._tree.query(points, distance_upper_bound=within)
        found = np.flatnonzero(np.isfinite(distances))
        return found, indices[found]

    def planes(self, indices: Array) -> Array:
        """(N, 4) normal and offset, with normal . point = offset; zeros where nothing is flat."""
        missing = np.unique(indices[~self._fitted[indices]])
        if len(missing) and len(self.points) >= _NEIGHBOURS:
            distances, neighbours = self._tree.query(self.points[missing], _NEIGHBOURS)
            patches = self.points[neighbours]
            centres = patches.mean(axis=1, dtype=float)
            offsets = patches - centres[:, None]
            variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets / _NEIGHBOURS)
            flat = variances[:, 0] < _FLATNESS * variances[:, 1]
            flat &= variances[:, 1] > (_BREADTH * self.voxel) ** 2
            flat &= variances[:, 0] < max(_THICKNESS * self.voxel, _RANGE_NOISE) ** 2
            flat &= distances[:, -1] < _EXTENT * self.voxel
            normals = axes[:, :, 0] * flat[:, None]
            self._planes[missing] = np.c_[normals, np.einsum("ni,ni->n", normals, centres)]
            self._fitted[missing] = True
        return self._planes[indices]
