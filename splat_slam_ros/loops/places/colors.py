"""The colour space in which places are compared."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array

# Hue tells more places apart than brightness does, and changes less with the light.
_HUE_WEIGHT = 3.0
_FROM_RGB = np.array([[1, 1, 1], [1, -1, 0], [1, 1, -2]]) / np.sqrt([[3], [2], [6]])
_FROM_RGB[1:] *= _HUE_WEIGHT


def opponent_colors(image: Array) -> Array:
    """(H, W, 3) float32: brightness, red against green, and yellow against blue."""
    return cv2.transform(image.astype(np.float32), _FROM_RGB)
