"""Projection for a camera without distortion."""

from functools import lru_cache

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera


@lru_cache(maxsize=8)
def pixel_rays(camera: Camera) -> Array:
    """(H, W, 3) float32: each pixel's ray, scaled to z = 1."""
    rays = np.ones((camera.height, camera.width, 3), np.float32)
    rays[..., 0] = (np.arange(camera.width) - camera.cx) / camera.fx
    rays[..., 1] = ((np.arange(camera.height) - camera.cy) / camera.fy)[:, None]
    rays.setflags(write=False)
    return rays


def unproject(camera: Camera, pixels: Array, depth: Array) -> Array:
    """Pixels (N, 2) with depths (N,) to points (N, 3) in the camera's frame."""
    x = (pixels[:, 0] - camera.cx) / camera.fx
    y = (pixels[:, 1] - camera.cy) / camera.fy
    return np.stack([x * depth, y * depth, depth], axis=1)


def project(camera: Camera, points: Array) -> tuple[Array, Array]:
    """Points (N, 3) to pixels (N, 2), and whether each lies in front and inside the image."""
    depth = np.maximum(points[:, 2], 1e-6)
    x = points[:, 0] / depth * camera.fx + camera.cx
    y = points[:, 1] / depth * camera.fy + camera.cy
    inside = (x > -0.5) & (x < camera.width - 0.5) & (y > -0.5) & (y < camera.height - 0.5)
    return np.stack([x, y], axis=1), inside & (points[:, 2] > 1e-6)
