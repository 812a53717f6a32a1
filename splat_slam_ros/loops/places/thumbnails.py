"""Rough forms of a view's depth."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.sensors.view import THUMBNAIL_PIXELS, View


def thumbnail(view: View) -> tuple[Camera, Array]:
    """The camera and the depth at about 80 by 60 pixels."""
    scale = min(1.0, (THUMBNAIL_PIXELS / view.depth.size) ** 0.5)
    size = max(1, round(view.camera.width * scale)), max(1, round(view.camera.height * scale))
    depth = cv2.resize(view.depth, size, interpolation=cv2.INTER_NEAREST_EXACT)
    return view.camera.resized(*size), depth


def typical(depth: Array) -> float:
    """The median of the depths that are known, or 1."""
    known = np.sort(depth[depth > 0])
    return float(known[len(known) // 2]) if len(known) else 1.0


def with_holes_filled(depth: Array, window: int) -> Array:
    """Gives each pixel without depth the nearest surface in the window around it."""
    far = np.float32(1e9)
    nearest = cv2.erode(np.where(depth > 0, depth, far), np.ones((window, window), np.uint8))
    return np.where(depth > 0, depth, np.where(nearest < far, nearest, np.float32(0)))
