"""Draws the scattered points of a distant surface back together."""

import math

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array

_BEARINGS = 720
_BINS_IN_A_SIGMA = 2
# A point whose distance is unsure by more than this many metres marks nothing.
_MOST_NOISE = 0.2


def steadied(points: Array, noise: float, resolution: float) -> Array:
    """Moves obstacle points (3, N) along their rays, to the mode of their bearing's distances.

    Most things are upright, so the points of a bearing measure one distance many times.
    """
    distance = np.maximum(np.hypot(points[0], points[1]), 1e-3)
    sigma = noise * distance**2
    unsure = sigma > resolution / 2
    if not unsure.any():
        return points
    # Noise is even in inverse distance. The table ends a little past the nearest unsure point.
    unit = noise / _BINS_IN_A_SIGMA
    place = 1 / (distance * unit)
    bins = int(place[unsure].max()) + 6 * _BINS_IN_A_SIGMA
    bearing = (np.arctan2(points[1], points[0]) + math.pi) * (_BEARINGS / (2 * math.pi))
    row = np.minimum(bearing.astype(np.intp), _BEARINGS - 1)
    row -= row.min()
    counted = place < bins
    cells = (row * bins + place.astype(np.intp))[counted]
    count, total = (
        cv2.GaussianBlur(
            np.bincount(cells, weights, (row.max() + 1) * bins).reshape(-1, bins).astype("f4"),
            (0, 3),
            1.5 * _BINS_IN_A_SIGMA,
            borderType=cv2.BORDER_CONSTANT,
        )
        for weights in (None, place[counted])
    )
    moved = place[unsure]
    for _ in range(3):
        at = row[unsure], np.minimum(moved.astype(np.intp), bins - 1)
        moved = total[at] / np.maximum(count[at], 1e-9)
    scale = np.ones_like(distance)
    scale[unsure] = place[unsure] / np.maximum(moved, 1e-3)
    return (points * scale)[:, sigma * scale**2 < _MOST_NOISE]
