"""Finds the floor by its pattern, which moves between two views as only the floor's can."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.navigation.hazards.floor_view import FloorView, Sighting, grown, summed

_WINDOW, _NEIGHBOURHOOD = 9, 15  # pixels that are correlated, and that then vote together
_CORE = 5
_GRAIN = 0.1  # the variance of an image's noise, in grey levels squared
_LEAST_CORRELATION = 0.6
# The floor must leave at most this share of the mismatch that its best rival leaves.
_LEAD = 0.7
# Along flatter rays than this slope, one window spans over a metre of floor.
_STEEP = 0.2


def floor_by_parallax(view: FloorView, earlier: Sighting, doubted: Array, lift: float) -> Array:
    """Which doubted pixels fit the floor better than their depth, or a plane `lift` from it."""
    grey, before = view.sighting.grey(), earlier.grey()
    # An outline that lies on the floor would vouch for whatever it encloses.
    inner = ~grown(~doubted, 1)

    def warped(depth: Array) -> tuple[Array, Array]:
        column, row, inside = view.seen_from(earlier, depth)
        return cv2.remap(before, column, row, cv2.INTER_LINEAR), inner & inside

    as_floor, below = warped(view.depth_at()), view.depth_at(-lift)
    depths = [view.depth_at(lift), below]
    if view.sunken.any():
        depths.append(np.maximum(view.sighting.image.depth, below))
    own = _correlation(grey, *as_floor, _WINDOW)
    rival = np.max([_correlation(grey, *warped(depth), _WINDOW) for depth in depths], axis=0)
    wins = (own > _LEAST_CORRELATION) & (1 - own < _LEAD * (1 - rival))
    # A plain pixel must not win by an edge that passes through its window.
    wins &= inner & (_correlation(grey, *as_floor, _CORE) > _LEAST_CORRELATION / 2)
    floor = doubted & (2 * summed(wins, _NEIGHBOURHOOD) > summed(inner, _NEIGHBOURHOOD))
    # The foot of a thing moves almost as the floor does.
    floor &= ~grown(inner & ~floor, _WINDOW // 2 + 1)
    return floor & (-view.directions[2] > _STEEP * np.hypot(*view.directions[:2]))


def _correlation(first: Array, second: Array, valid: Array, window: int) -> Array:
    count = summed(valid, window)
    a, b = (first - 128) * valid, (second - 128) * valid
    mean_a, mean_b, aa, bb, ab = (
        summed(values, window) / np.maximum(count, 1) for values in (a, b, a * a, b * b, a * b)
    )
    spread = np.sqrt(np.abs((aa - mean_a**2 + _GRAIN) * (bb - mean_b**2 + _GRAIN)))
    return (ab - mean_a * mean_b) / spread * (count > 2 * window)
