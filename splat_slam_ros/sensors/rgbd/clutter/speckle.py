"""Takes a depth projector's dots out of an image. They ride with the camera, and hold it still."""

from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame

# A dot is narrower than this share of the image, and this many grey levels above its surroundings.
_DOT_WIDTH, _DOT_HEIGHT = 1 / 64, 10
# A scene has about as much energy in dark specks as in bright ones.
# A projector adds bright ones, to this share of the pixels, in this share of the image's tiles.
_BRIGHT_FOR_EACH_DARK, _LEAST_COVER, _LEAST_SPREAD = 4.0, 0.015, 0.7
_TILES, _WIDTH = (5, 4), 320


def has_speckle(color: Array) -> bool:
    gray = cv2.cvtColor(color, cv2.COLOR_RGB2GRAY)
    if (step := round(gray.shape[1] / _WIDTH)) > 1:
        gray = np.ascontiguousarray(gray[::step, ::step])
    around = cv2.medianBlur(gray, 5)
    above, below = (
        cv2.subtract(*pair).astype(np.float32) for pair in ((gray, around), (around, gray))
    )
    cover, bright, dark = (
        cv2.resize(each, _TILES, interpolation=cv2.INTER_AREA)
        for each in ((above > _DOT_HEIGHT).astype(np.float32), above * above, below * below)
    )
    is_dotted = (cover > _LEAST_COVER) & (bright > _BRIGHT_FOR_EACH_DARK * dark)
    return bool(is_dotted.mean() >= _LEAST_SPREAD)


def without_speckle(frame: Frame) -> Frame:
    """Each dot gets the mean colour of the pixels round it that have none."""
    side = max(5, round(_DOT_WIDTH * frame.camera.width) | 1)
    gray = cv2.cvtColor(frame.color, cv2.COLOR_RGB2GRAY)
    height = cv2.morphologyEx(gray, cv2.MORPH_TOPHAT, np.ones((side, side), np.uint8))
    # A dot's faint rim would hold the pose too, so the weights fall off well before a dot's height.
    weights = cv2.LUT(height, _WEIGHTS)
    colors = frame.color.astype(np.float32) * weights[..., None]
    blurred = (cv2.GaussianBlur(each, (side, side), side / 4) for each in (colors, weights))
    color = next(blurred) / next(blurred)[..., None]
    return replace(frame, color=cv2.convertScaleAbs(color))


_WEIGHTS = (1 / (1 + (np.arange(256) / (_DOT_HEIGHT / 2)) ** 4)).astype(np.float32)
