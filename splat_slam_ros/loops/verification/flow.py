"""Sub-pixel correspondences between two views whose pose is roughly known.

The first view is warped into the second, which takes away the change of viewpoint, and
Lucas-Kanade finds the small shift that is left at each corner.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.pinhole import pixel_rays, project
from splat_slam_ros.loops.places.thumbnails import thumbnail, typical, with_holes_filled
from splat_slam_ros.sensors.view import View

MIN_CORNERS = 20
_CORNERS = 160
_WINDOW = 11  # pixels
# Patches are compared at one contrast, in grey levels, which is taken over so many pixels.
_CONTRAST, _SURROUNDINGS = 40, (15, 15)
_IMAGE_NOISE = 4  # grey levels; less contrast than this is not stretched
_MAX_PATCH_ERROR = _CONTRAST / 2


@dataclass(frozen=True, eq=False)
class Correspondences:
    first: Array  # (N, 2) pixels
    second: Array  # (N, 2)
    tried: int  # corners that should have been in both views


class Flow:
    """Matches one view, the second, against any number of others."""

    def __init__(self, second: View) -> None:
        gray = cv2.cvtColor(second.color, cv2.COLOR_RGB2GRAY)
        self._corners, self._detail = _corners(gray, second), _detail(gray)
        camera, depth = thumbnail(second)
        depth = with_holes_filled(depth, 7)
        self._points = pixel_rays(camera) * np.where(depth > 0, depth, typical(depth))[..., None]

    def match(self, first: View, first_from_second: Pose) -> Correspondences | None:
        if len(self._corners) < MIN_CORNERS:
            return None
        points = se3.transform_points(first_from_second, self._points.reshape(-1, 3))
        coarse = project(first.camera, points)[0].clip(-1e4, 1e4).astype(np.float32)
        warp = cv2.resize(coarse.reshape(*self._points.shape[:2], 2), self._detail.shape[::-1])
        columns, rows = self._corners.astype(int).T
        seen = cv2.remap(_shrunk(first.valid), warp[rows, columns][None], None, cv2.INTER_NEAREST)
        corners = self._corners[seen[0] > 0]
        if len(corners) < MIN_CORNERS:
            return None
        gray = cv2.cvtColor(first.color, cv2.COLOR_RGB2GRAY)
        warped = cv2.remap(gray, warp, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        # Coarser levels would only let a corner jump along a keyboard or a row of tiles.
        found, status, error = cv2.calcOpticalFlowPyrLK(
            self._detail,
            _detail(warped),
            corners,
            None,
            winSize=(_WINDOW, _WINDOW),
            maxLevel=1,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
        )
        good = (status[:, 0] > 0) & (error[:, 0] < _MAX_PATCH_ERROR)
        if good.sum() < MIN_CORNERS:
            return None
        in_first = cv2.remap(warp, found[good][None], None, cv2.INTER_LINEAR)[0]
        return Correspondences(in_first.astype(float), corners[good].astype(float), len(corners))


def _detail(gray: Array) -> Array:
    """Without the local brightness and contrast, which exposure and motion blur change."""
    smooth = cv2.GaussianBlur(gray.astype(np.float32), (3, 3), 0)
    detail = smooth - cv2.blur(smooth, _SURROUNDINGS)
    detail /= cv2.blur(np.abs(detail), _SURROUNDINGS) + _IMAGE_NOISE
    return cv2.addWeighted(detail, _CONTRAST, detail, 0, 128, dtype=cv2.CV_8U)


def _corners(gray: Array, view: View) -> Array:
    usable = _shrunk(view.valid) & (view.depth > 0)
    spacing = max(3.0, (gray.size / _CORNERS) ** 0.5 / 2.5)
    corners = cv2.goodFeaturesToTrack(gray, _CORNERS, 0.005, spacing, mask=usable)
    return np.zeros((0, 2), np.float32) if corners is None else corners.reshape(-1, 2)


def _shrunk(mask: Array) -> Array:
    """uint8: 1 where a whole window fits in the mask and in the image."""
    window = np.ones((_WINDOW, _WINDOW), np.uint8)
    return cv2.erode(mask.view(np.uint8), window, borderType=cv2.BORDER_CONSTANT, borderValue=0)
