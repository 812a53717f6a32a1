"""A sphere around each block, in one table, so that culling costs little in a map of any size."""

import math

import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera

# A splat is drawn out to this many standard deviations.
_REACH = 3.4
NOWHERE = np.array([0.0, 0.0, 0.0, np.nan])


def sphere_around(params: Array, slack: float) -> Array:
    """x, y, z and radius of all that these splats draw."""
    if not len(params):
        return NOWHERE
    x0, y0, z0, x1, y1, z1, log_scale = _native.extent_of_rows(params)
    radius = math.hypot(x1 - x0, y1 - y0, z1 - z0) / 2 + _REACH * math.exp(min(log_scale, 80))
    return np.array([(x0 + x1) / 2, (y0 + y1) / 2, (z0 + z1) / 2, radius + slack])


class BlockBounds:
    def __init__(self) -> None:
        self._columns: dict[int, int] = {}  # by block
        self._ids = np.zeros(64, np.int64)
        self._spheres = np.zeros((4, 64))

    def __getitem__(self, block: int) -> Array:
        return self._spheres[:, self._columns[block]].copy()

    def __setitem__(self, block: int, sphere: Array) -> None:
        column = self._columns.setdefault(block, len(self._columns))
        if column == len(self._ids):
            self._ids, self._spheres = np.tile(self._ids, 2), np.tile(self._spheres, 2)
        self._ids[column], self._spheres[:, column] = block, sphere

    def near(self, position: Array, radius: float) -> list[int]:
        ids, offsets, radii = self._around(position, radius)
        return list(ids[np.linalg.norm(offsets, axis=0) - radii < radius].tolist())

    def in_view(self, camera: Camera, map_from_camera: Pose, far: float) -> list[int]:
        left, right = camera.cx + 0.5, camera.width - 0.5 - camera.cx
        top, bottom = camera.cy + 0.5, camera.height - 0.5 - camera.cy
        inward = np.array(
            [
                [camera.fx, 0, left],
                [-camera.fx, 0, right],
                [0, camera.fy, top],
                [0, -camera.fy, bottom],
                [0, 0, 1],
            ]
        )
        inward /= np.linalg.norm(inward, axis=1, keepdims=True)
        corner = np.linalg.norm([max(left, right) / camera.fx, max(top, bottom) / camera.fy, 1])
        ids, offsets, radii = self._around(map_from_camera[:3, 3], far * float(corner))
        distances = (inward @ map_from_camera[:3, :3].T) @ offsets
        return list(ids[(distances.min(axis=0) > -radii) & (distances[4] - radii < far)].tolist())

    def _around(self, position: Array, radius: float) -> tuple[Array, Array, Array]:
        """A rough first cut: ids, centres (3, N) from the position, and radii."""
        x, y, _, radii = spheres = self._spheres[:, : len(self._columns)]
        apart = np.maximum(np.abs(x - position[0]), np.abs(y - position[1]))
        found = np.flatnonzero(apart - 3 * radii < radius)
        return self._ids[found], spheres[:3, found] - np.reshape(position, (3, 1)), radii[found]
