"""Fills the holes of an image from their rims."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array

# How much the next coarser level counts. Less keeps a fill closer to the nearest rim.
_COARSER = 0.05


def spread(image: Array, weights: Array) -> Array:
    """Each pixel of (H, W) or (H, W, C) as a weighted mean of those around it, however far."""
    levels = [cv2.merge([*(channel * weights for channel in cv2.split(image)), weights])]
    while max(levels[-1].shape[:2]) > 1:
        levels.append(cv2.pyrDown(levels[-1]))
    sums = levels.pop()
    for level in reversed(levels):
        sums = cv2.scaleAdd(cv2.resize(sums, level.shape[1::-1]), _COARSER, level)
    return np.asarray(sums[..., :-1] / np.maximum(sums[..., -1:], 1e-35)).reshape(image.shape)


def continued_depth(depth: Array, known: Array) -> Array:
    """Far depths count for more, since a hole is mostly background that something nearer hid."""
    if known.all() or not known.any():
        return depth
    # A fill is smooth, so half the size is enough.
    rough = np.where(known[::2, ::2], depth[::2, ::2], np.float32(0))
    filled = spread(rough, (rough / max(float(rough.max()), 1e-6)) ** 2)
    return np.where(known, depth, cv2.resize(filled, depth.shape[::-1]))
