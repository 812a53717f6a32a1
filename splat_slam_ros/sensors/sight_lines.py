"""Tells which points an image shows not to be there."""

import math
from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.sensors.sighting import sighted
from splat_slam_ros.sensors.view import View

# A change in less than this share of an image may be noise.
LEAST_SHARE = 0.01
_SAMPLES = 80 * 60
_SPECK = np.ones((3, 3), np.uint8)
# Errors of pose and depth shift an edge by up to this angle. A rolling shutter, and the time
# between colour and depth, add the turn of this many seconds.
_EDGE_SHIFT, _EDGE_SECONDS = math.radians(2), 0.05
_FASTEST_TURN = 4.0  # radians a second
# Half of a point's surroundings must have depth; a hole may be the very surface that it lies on.
_LEAST_MEASURED = 0.5
# Any depth camera measures between these distances. So a point there is gone if the image has
# neither depth nor its colour, of 255, as when a long corridor shows behind it.
_SURELY_IN_RANGE, _OTHER_COLOR = (0.7, 4.0), 20
# Unless it is this dark there: a black thing returns no depth, and may stand in front.
_DARK = 70


def depth_tolerance(depth: Array) -> Array:
    """Two measurements of one surface differ by less than this, in metres."""
    return 0.08 + depth * np.minimum(0.015 * depth, 0.1)


def gaps_behind(
    view: View, points: Array, colors: Array | None = None, turn_rate: float = 0.0
) -> tuple[Array, Array]:
    """How far the view saw past points (N, 3) in its frame, in tolerances; NaN where unknown.

    The first result is along each point's own ray, and the second the least of the rays near it.
    `colors` (N, 3) are of 255, and `turn_rate` is the camera's, in radians a second.
    """
    shift = _EDGE_SHIFT + _EDGE_SECONDS * min(turn_rate, _FASTEST_TURN)
    window = (2 * max(1, round(shift * view.camera.fx)) + 1,) * 2
    measured = view.depth > 0
    depth = np.where(measured, view.depth, np.float32(1e6))
    nearest = cv2.erode(depth, np.ones(window, np.uint8))
    share = cv2.blur(measured.view(np.uint8) * np.uint8(255), window, borderType=0)

    inside, at, z = sighted(view.camera, np.eye(4), points)
    scale = 1 / depth_tolerance(z)
    in_hole, is_sparse = ~measured.ravel()[at], share.ravel()[at] < 255 * _LEAST_MEASURED
    blank = np.zeros_like(in_hole)
    if colors is not None:
        near, far = _SURELY_IN_RANGE
        blank = in_hole & view.valid.ravel()[at] & (z > near) & (z < far)
        blank[blank] = np.maximum.reduce(cv2.split(view.color)).take(at[blank]) > _DARK
        blank[blank] = _is_foreign(view.color, window, at[blank], colors[inside[blank]])
    own, least = np.full((2, len(points)), np.nan, np.float32)
    own[inside] = np.where(in_hole & ~blank, np.nan, (depth.ravel()[at] - z) * scale)
    least[inside] = np.where(
        (in_hole | is_sparse) & ~blank, np.nan, (nearest.ravel()[at] - z) * scale
    )
    return own, least


def unseen_pixels(
    witness: View, witness_from_view: Pose, view: View, turn_rate: float = 0.0
) -> Array:
    """A coarse mask of what `view` shows where `witness` sees empty space."""
    step = math.ceil(math.sqrt(view.depth.size / _SAMPLES))
    depth, colors = _sampled(view.depth, step), _sampled(view.color, step).reshape(-1, 3)
    points = _sampled(pixel_rays(view.camera), step) * cv2.merge([depth] * 3)
    points = cv2.transform(points, witness_from_view[:3]).reshape(-1, 3)
    _, gaps = gaps_behind(_coarser(witness, max(step // 2, 1)), points, colors, turn_rate)
    unseen = (gaps.reshape(depth.shape) > 1) & (depth > 0)
    return np.asarray(cv2.morphologyEx(unseen.view(np.uint8), cv2.MORPH_OPEN, _SPECK) > 0)


def exposed(view: View, exposure: Exposure) -> View:
    """A view of the map, in a frame's colours."""
    color = cv2.addWeighted(view.color, exposure.gain, view.color, 0.0, 255 * exposure.offset)
    return replace(view, color=color)


def _is_foreign(image: Array, window: tuple[int, ...], at: Array, colors: Array) -> Array:
    """Whether each colour lies outside the range of those around its pixel."""
    if not len(at):
        return np.zeros(0, bool)
    low, high = (
        extreme(image, np.ones(window, np.uint8)).reshape(-1, 3).take(at, axis=0).astype(np.float32)
        for extreme in (cv2.erode, cv2.dilate)
    )
    return np.asarray(
        np.maximum.reduce([*np.maximum(low - colors, colors - high).T]) > _OTHER_COLOR
    )


def _sampled(image: Array, step: int) -> Array:
    """image[::step, ::step], in one piece."""
    return np.take(image[::step], np.arange(0, image.shape[1], step), axis=1)


def _coarser(view: View, step: int) -> View:
    full = view.camera
    color, depth, valid = (_sampled(image, step) for image in (view.color, view.depth, view.valid))
    fx, fy, cx, cy = (value / step for value in (full.fx, full.fy, full.cx, full.cy))
    return View(Camera(depth.shape[1], depth.shape[0], fx, fy, cx, cy), color, depth, valid)
