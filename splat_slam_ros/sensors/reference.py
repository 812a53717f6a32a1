"""The image that frames are aligned to, made of a frame and a render from the same pose."""

from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.sensors.alignment import Pyramid
from splat_slam_ros.sensors.view import View

_SAMPLES = 300
# Where the depths differ by more than this share, the map is out of date or has a gap.
_SAME_SURFACE = 0.05
_SEAM = np.ones((3, 3), np.uint8)


class Reference:
    def __init__(self, view: View) -> None:
        self.view = view
        self.pyramid = Pyramid(view)
        points = sample_points(view)
        self.points = np.vstack([points.T, np.ones(len(points))], dtype=np.float32)  # (4, N)
        self.depth = float(np.sort(points[:, 2])[len(points) // 2]) if len(points) else 1.0


def sample_points(view: View) -> Array:
    step = max(1, round((view.depth.size / _SAMPLES) ** 0.5))
    chosen = np.s_[step // 2 :: step, step // 2 :: step]
    depth = view.depth[chosen]
    return (pixel_rays(view.camera)[chosen] * depth[..., None])[depth > 0].astype(np.float64)


def in_map_colors(view: View, exposure: Exposure) -> View:
    gain, offset = 1 / exposure.gain, -255 * exposure.offset / exposure.gain
    return replace(view, color=cv2.addWeighted(view.color, gain, view.color, 0.0, offset))


def filled(drawn: View, view: View, exposure: Exposure) -> View:
    """The render where it shows what the frame does, and elsewhere the frame."""
    differs = cv2.absdiff(drawn.depth, view.depth) > _SAME_SURFACE * view.depth
    return _merged(drawn, view, exposure, ~drawn.valid | (differs & (view.depth > 0)))


def unblocked(drawn: View, view: View, exposure: Exposure) -> View:
    """The frame, and the render only where something is in the way."""
    return _merged(drawn, view, exposure, ~drawn.valid | view.valid)


def _merged(drawn: View, view: View, exposure: Exposure, from_frame: Array) -> View:
    # The rim of a render is dim, and would pass for an edge.
    from_frame = cv2.dilate(from_frame.view(np.uint8), _SEAM)
    color = cv2.copyTo(in_map_colors(view, exposure).color, from_frame, drawn.color.copy())
    depth = cv2.copyTo(view.depth, from_frame, drawn.depth.copy())
    return View(view.camera, color, depth, view.valid | (from_frame == 0), view.scan)
