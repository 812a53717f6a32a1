"""SplaTAM's rule for where to add splats (equation 9)."""

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.sensors.view import View

_THIN_OPACITY = 0.5
_MEDIAN_ERRORS = 50


def outside_silhouette(view: View, drawn: Rendering) -> Array:
    """(H, W) bool: where the render is thin, or the depth lies far in front of it."""
    measured, thin = view.depth > 0, drawn.opacity < _THIN_OPACITY
    errors, covered = drawn.depth - view.depth, measured & ~thin
    if not covered.any():
        return measured
    return measured & (thin | (errors > _MEDIAN_ERRORS * np.median(np.abs(errors[covered]))))
