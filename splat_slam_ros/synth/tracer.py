"""Rays in any direction, through Open3D's Embree: for shadows and for the LiDAR."""

from typing import Any

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.synth.shapes import triangulate


class Tracer:
    def __init__(self, corners: Array) -> None:
        import open3d

        vertices, triangles = triangulate(corners)
        self._tensor = open3d.core.Tensor.from_numpy
        self._scene = open3d.t.geometry.RaycastingScene(nthreads=1)
        self._scene.add_triangles(
            self._tensor(vertices.astype(np.float32)), self._tensor(triangles.astype(np.uint32))
        )

    def blocked(self, origins: Array, rays: Array) -> Array:
        """Whether anything lies between each origin and origin + ray."""
        if not len(rays):
            return np.zeros(0, bool)
        return self._scene.test_occlusions(self._rays(origins, rays), tfar=1.0, nthreads=1).numpy()

    def ranges(self, origins: Array, rays: Array) -> Array:
        """The multiple of each ray at which it meets a face, or infinity."""
        return self._scene.cast_rays(self._rays(origins, rays), nthreads=1)["t_hit"].numpy()

    def _rays(self, origins: Array, rays: Array) -> Any:
        both = np.empty((len(rays), 6), np.float32)
        both[:, :3], both[:, 3:] = origins, rays
        return self._tensor(both)
