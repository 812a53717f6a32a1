"""The image that frames are aligned to: a render of the map, with its holes filled by a frame."""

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
        self.points = sample_points(view)  # (N, 3)
        self.depth = float(np.median(self.points[:, 2])) if len(self.points) else 1.0


def sample_points(view: View) -> Array:
    step = max(1, round((view.depth.size / _SAMPLES) ** 0.5))
    chosen = np.s_[step // 2 :: step, step // 2 :: step]
    depth = view.depth[chosen]
    return (pixel_rays(view.camera)[chosen] * depth[..., None])[depth > 0].astype(np.float64)


def filled(drawn: View, view: View, exposure: Exposure) -> View:
    """The render where it shows what the frame does, and elsewhere the frame in the map's colours.

    Both are taken from the same pose.
    """
    differs = cv2.absdiff(drawn.depth, view.depth) > _SAME_SURFACE * view.depth
    unmapped = ~drawn.valid | (differs & (view.depth > 0))
    # The rim of a render is dim, and would pass for an edge.
    from_frame = cv2.dilate(unmapped.view(np.uint8), _SEAM)
    gain, offset = 1 / exposure.gain, -255 * exposure.offset / exposure.gain
    color = cv2.addWeighted(view.color, gain, view.color, 0.0, offset)
    color = cv2.copyTo(color, from_frame, drawn.color.copy())
    depth = cv2.copyTo(view.depth, from_frame, drawn.depth.copy())
    # Where something is in the way, the map still shows what lies behind it.
    valid = view.valid | (from_frame == 0)
    return View(view.camera, color, depth, valid, view.scan)
