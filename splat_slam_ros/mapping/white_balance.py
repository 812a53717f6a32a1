"""Gives a keyframe the map's tint, so that a hunting white balance leaves no blotches."""

from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.appearance.balance import reliability
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.sensors.view import View

_SOLID = 0.95
# Below 1, the map's tint stays near the camera's usual one, and does not wander off.
_STRENGTH = 0.85
# Added to both images' sums, so that a small or dark overlap changes little.
_SOME_BRIGHTNESS = 20.0


def white_balance(view: View, drawn: Rendering, exposure: Exposure) -> Array:
    """(3,) gains for the view's channels. They keep its brightness, which is the exposure's."""
    step = max(1, view.camera.width // 80)
    some = np.s_[::step, ::step]
    color, shown = (
        view.color[some] / np.float32(255),
        exposure.gain * drawn.color[some] + exposure.offset,
    )
    usable = (drawn.opacity[some] > _SOLID) & view.valid[some]
    weights = (reliability(np.moveaxis(color, 2, 0)) * usable).ravel()
    wanted, seen = (
        np.abs(weights @ image.reshape(-1, 3)) + _SOME_BRIGHTNESS for image in (shown, color)
    )
    return np.asarray(wanted / seen * seen.sum() / wanted.sum()) ** _STRENGTH


def balanced(view: View, gains: Array | None) -> View:
    return view if gains is None else replace(view, color=cv2.transform(view.color, np.diag(gains)))
