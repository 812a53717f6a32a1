"""The surface's normals, as a depth image shows them."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.sensors.view import View

_WINDOW = 7
_EDGE = 0.05  # a second difference of inverse depth, as a share of it


def depth_normals(view: View) -> Array:
    """(H, W, 3) float32 unit normals that face the camera; 0 at edges and holes."""
    depth, camera = view.depth, view.camera
    inverse = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
    ramp = np.arange(_WINDOW, dtype=np.float32) - _WINDOW // 2
    slope, mean = ramp / (ramp @ ramp), np.full(_WINDOW, 1 / _WINDOW, np.float32)
    # A plane's inverse depth is linear in the ray, and its coefficients are the normal.
    x = camera.fx * cv2.sepFilter2D(inverse, -1, slope, mean)
    y = camera.fy * cv2.sepFilter2D(inverse, -1, mean, slope)
    rays = pixel_rays(camera)
    z = inverse - x * rays[..., 0] - y * rays[..., 1]
    bend = cv2.dilate(np.abs(cv2.Laplacian(inverse, -1)), np.ones((_WINDOW,) * 2, np.uint8))
    scale = (bend < _EDGE * inverse) / -np.sqrt(x * x + y * y + z * z + 1e-12)
    return cv2.merge([x * scale, y * scale, z * scale])
