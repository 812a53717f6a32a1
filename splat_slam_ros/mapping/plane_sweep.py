"""Finds a depth for the pixels that have only colour: black, glossy, or out of range.

A plane sweep tries each depth against earlier keyframes. Where that cannot tell, a hole is closed
from its rim. What is open to the image's edge goes on a far shell, where it can hide nothing.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.inpainting import spread
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.sensors.view import View

_WIDTH, _PLANES = 80, 32
# The far shell lies at this many times a view's greatest depth, or at so many metres.
_BEYOND, _NEAREST_SHELL = 1.5, 8.0
THIN = 0.7  # opacity
# Colours that differ by more than this, of 1, show different things.
_OTHER_COLOR = 0.15
# In shares of that: for a point that a keyframe cannot see, and for one in air that it saw empty.
_UNSEEN_COST, _EMPTY_COST = 0.5, 2.0
_RIM_COST = 0.3  # likewise, for each doubling of the rim's depth
# A depth is confirmed below this cost, if it also beats the far shell by the margin.
_CONFIRMING_COST, _MARGIN = 0.45, 0.1
_WINDOW, _SURROUNDINGS = 5, 15  # pixels of the thumbnail
SAME_DEPTH = 0.06
_SPECK = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, eq=False)
class Thumbnail:
    camera: Camera
    image: Array  # (H, W, 4) float32: the map's colours, and depth, which is -1 where not valid

    @property
    def depth(self) -> Array:
        return self.image[..., 3]

    @classmethod
    def of(cls, view: View, exposure: Exposure) -> "Thumbnail":
        size = _WIDTH, max(2, round(_WIDTH * view.camera.height / view.camera.width))
        color = cv2.resize(view.color, size, interpolation=cv2.INTER_AREA)
        color = (color / np.float32(255) - exposure.offset) / exposure.gain
        depth = _sampled(np.where(view.valid, cv2.erode(view.depth, _SPECK), np.float32(-1)), size)
        return cls(view.camera.resized(*size), cv2.merge([*cv2.split(color), depth]))


def far_shell(view: View) -> float:
    """The depth at which all that is out of range is put."""
    return max(_BEYOND * float(view.depth.max()), _NEAREST_SHELL)


def infer_depth(
    view: View,
    own: Thumbnail,
    exposure: Exposure,
    drawn: Rendering,
    others: list[tuple[Thumbnail, Pose]],
    farthest: float,
) -> Array:
    """(H, W): a depth where the view has none and the render does not show its colour, else 0.

    Each of the `others` comes with other_from_view.
    """
    shown = cv2.convertScaleAbs(drawn.color, alpha=255 * exposure.gain, beta=255 * exposure.offset)
    error = cv2.blur(cv2.cvtColor(cv2.absdiff(shown, view.color), cv2.COLOR_RGB2GRAY), (3, 3))
    holes, thin = view.valid & (view.depth == 0), drawn.opacity < THIN
    wrong = holes & (error > 255 * _OTHER_COLOR)
    wanted = (holes & thin) | (cv2.morphologyEx(wrong.view(np.uint8), cv2.MORPH_OPEN, _SPECK) > 0)
    size = own.camera.width, own.camera.height
    known = _sampled(np.where(thin | wanted | ~holes, view.depth, drawn.depth), size)
    swept = cv2.resize(wanted.astype(np.float32), size, interpolation=cv2.INTER_AREA) > 0
    if not swept.any() or not known.any():
        return np.zeros_like(view.depth)

    nearness = np.divide(1, known, out=np.zeros_like(known), where=known > 0)
    # Far depths count for more: a guess that is too far is hidden, and one too near floats.
    rim = spread(nearness, known)
    planes = np.linspace(1 / farthest, 1.2 * np.quantile(rim, 0.99), _PLANES, dtype=np.float32)
    # Each pixel's planes are shifted to pass through its rim's depth.
    step = planes[1] - planes[0]
    tried = planes + ((rim[swept] - planes[0] + step / 2) % step - step / 2)[:, None].clip(
        -planes[0] / 2
    )
    costs = _aggregated(_costs(own, swept, tried, others), swept)
    # Nothing floats in front of all that surrounds it.
    reach = np.ones((_SURROUNDINGS,) * 2, np.uint8)
    costs[tried > 1.1 * cv2.dilate(rim, reach)[swept, None]] = _EMPTY_COST
    best = (costs + _RIM_COST * np.abs(np.log2(tried / rim[swept, None]))).argmin(axis=1)
    every = np.arange(len(tried))
    cost, is_confirmed = costs[every, best], np.zeros_like(swept)
    is_confirmed[swept] = (cost < _CONFIRMING_COST) & (cost < costs[:, 0] - _MARGIN)
    is_confirmed = cv2.morphologyEx(is_confirmed.view(np.uint8), cv2.MORPH_OPEN, _SPECK) > 0
    is_near = is_confirmed | _enclosed(_sampled(view.depth, size))
    rim[swept] = np.where(is_near[swept], tried[every, best], 1 / farthest)
    depth = 1 / _upsampled(cv2.medianBlur(rim, 3), view.depth.shape[::-1])
    is_confirmed = _sampled(is_confirmed.view(np.uint8), view.depth.shape[::-1]) > 0
    return depth * (
        wanted & (thin | (is_confirmed & (np.abs(depth - drawn.depth) > SAME_DEPTH * depth)))
    )


def _enclosed(known: Array) -> Array:
    """Where there is depth to the left, the right, above and below."""
    sides = np.zeros(known.shape, np.uint8)
    for axis in (0, 1):
        sides += np.logical_or.accumulate(known > 0, axis)
        sides += np.flip(np.logical_or.accumulate(np.flip(known > 0, axis), axis), axis)
    return sides == 4


def _costs(
    own: Thumbnail, swept: Array, tried: Array, others: list[tuple[Thumbnail, Pose]]
) -> Array:
    """(N, planes), for the inverse depths (N, planes) of the swept pixels."""
    rays, colors, total = pixel_rays(own.camera)[swept], own.image[swept], np.zeros_like(tried)
    rules = _OTHER_COLOR, SAME_DEPTH, _UNSEEN_COST, _EMPTY_COST
    for other, pose in others:
        _native.add_sweep_costs(other.camera, other.image, pose, rays, colors, tried, *rules, total)
    return total / max(len(others), 1)


def _aggregated(costs: Array, swept: Array) -> Array:
    volume = np.zeros((*swept.shape, _PLANES), np.float32)
    volume[swept] = costs
    window = (_WINDOW,) * 2
    return cv2.blur(volume, window)[swept] / cv2.blur(swept.astype(np.float32), window)[swept, None]


def _sampled(image: Array, size: tuple[int, ...]) -> Array:
    return cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT)


def _upsampled(nearness: Array, size: tuple[int, ...]) -> Array:
    """Smoothly on a surface, but with no ramp across a step."""
    smooth, steps = cv2.resize(nearness, size), _sampled(nearness, size)
    return np.where(np.abs(smooth - steps) < SAME_DEPTH * steps, smooth, steps)
