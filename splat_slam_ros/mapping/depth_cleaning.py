"""Makes a depth camera's image fit for seeds: no specks or mirror images, less far noise."""

import math
from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.mapping.mirrors import without_mirror_images
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.input import InputSettings

_NEIGHBOURS = np.ones((3, 3), np.uint8)
# A pixel floats between two surfaces if both are off by this share of its depth.
_JUMP = 0.06
# Smoothing takes over where the noise passes this many metres, and spans this share of the image.
_TOLERABLE, _SPAN = 0.03, 0.15
_NOISY_FROM = 2.0  # metres; nearer, shapes would pass for noise


def unlimited(settings: InputSettings) -> InputSettings:
    """Cut off before it is smoothed, depth near the limit would keep only its errors one way."""
    return settings.model_copy(update={"max_depth": math.inf})


def with_clean_depth(view: View, map_from_camera: Pose, max_depth: float) -> tuple[View, Array]:
    """The view up to `max_depth`, and the depth beyond that."""
    if view.measured is not None:  # what is filled in between a LiDAR's beams has no such faults
        return view, np.zeros_like(view.depth)
    view = replace(view, depth=_smoothed(_without_specks(view.depth) * view.valid))
    depth = without_mirror_images(view, map_from_camera)
    far = depth * (depth > max_depth)
    return replace(view, depth=depth - far), far


def _without_specks(depth: Array) -> Array:
    closed = cv2.morphologyEx(depth, cv2.MORPH_CLOSE, _NEIGHBOURS)
    depth = np.where(depth > 0, depth, closed)
    farthest = cv2.dilate(depth, _NEIGHBOURS)
    nearest = cv2.erode(np.where(depth > 0, depth, farthest), _NEIGHBOURS)
    depth *= cv2.min(farthest - depth, depth - nearest) < _JUMP * depth
    return depth


def _smoothed(depth: Array) -> Array:
    """Triangulation errs alike at all inverse depths, and a plane's inverse depth is linear."""
    step = max(1, depth.shape[1] // 80)
    inverse = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
    rough = cv2.resize(
        inverse, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_NEAREST_EXACT
    )
    noise = _noise(rough)
    if noise * depth.max() ** 2 < _TOLERABLE / 2:
        return depth
    width = round(_SPAN * rough.shape[1]) | 1
    smooth = cv2.bilateralFilter(
        np.where(rough > 0, rough, np.float32(-1)), width, 4 * noise, width
    )
    change = cv2.resize(smooth, depth.shape[::-1]) - inverse
    variance = (noise * depth * depth) ** 2
    change *= (np.abs(change) < 4 * noise) * variance / (variance + _TOLERABLE**2)
    return depth / np.maximum(1 + depth * change, 0.5)


def _noise(inverse: Array) -> float:
    """The standard deviation of the inverse depth, by its second differences."""
    left, middle, right = inverse[:, :-4], inverse[:, 2:-2], inverse[:, 4:]
    usable = (left > 0) & (middle > 0) & (right > 0) & (middle < 1 / _NOISY_FROM)
    if usable.sum() < 100:
        return 0.0
    return float(np.median(np.abs(left + right - 2 * middle)[usable])) * 1.48 / 6**0.5
