"""Finds the pixels of a keyframe that the map does not yet explain (2DGS-SLAM, section III-E)."""

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.sensors.view import View

_THIN_OPACITY = 0.7
# Depth that is nearer than the render by this share belongs to something in front.
_IN_FRONT = 0.05
_VOXEL = 0.03  # as a share of the typical depth
_HASH_BITS = 20
_VISIBLE_CONTRAST, _KEPT_CONTRAST = 0.015, 0.33
_SPECK = np.ones((3, 3), np.uint8)


def unexplained(view: View, drawn: Rendering, map_from_camera: Pose, positions: Array) -> Array:
    """(H, W) bool. `positions` (N, 3) are those of the splats that were drawn."""
    measured = view.depth > 0
    thin = measured & (drawn.opacity < _THIN_OPACITY)
    in_front = measured & (drawn.depth > (1 + _IN_FRONT) * view.depth)
    in_front = cv2.morphologyEx(in_front.view(np.uint8), cv2.MORPH_OPEN, _SPECK) > 0
    if in_front.any():
        # The voxel hash: an outline that is off by a pixel or two must not be mapped twice.
        voxel = _VOXEL * float(np.median(view.depth[measured][::16]))
        occupied = np.zeros(1 << _HASH_BITS, bool)
        occupied[_hashes(positions, voxel)] = True
        points = pixel_rays(view.camera)[in_front] * view.depth[in_front][:, None]
        in_front[in_front] = ~occupied[
            _hashes(se3.transform_points(map_from_camera, points), voxel)
        ]
    return thin | in_front | (measured & _lacks_detail(view, drawn))


def _lacks_detail(view: View, drawn: Rendering) -> Array:
    """Where the splats were made from much farther away, or from a blurred frame."""
    seen = _contrast(cv2.cvtColor(view.color, cv2.COLOR_RGB2GRAY).astype(np.float32) / 255)
    shown = _contrast(cv2.cvtColor(drawn.color, cv2.COLOR_RGB2GRAY))
    lacking = ((seen > _VISIBLE_CONTRAST) & (shown < _KEPT_CONTRAST * seen)).view(np.uint8)
    return cv2.resize(lacking, view.depth.shape[::-1], interpolation=cv2.INTER_NEAREST) > 0


def _contrast(brightness: Array) -> Array:
    """At half the size, which is the finest that seeds show."""
    half = cv2.resize(brightness, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.blur(cv2.absdiff(half, cv2.blur(half, (3, 3))), (5, 5))


def _hashes(points: Array, voxel: float) -> Array:
    x, y, z = np.floor(points / voxel).astype(np.int64).T
    return (x * 73856093 ^ y * 19349663 ^ z * 83492791) & ((1 << _HASH_BITS) - 1)
