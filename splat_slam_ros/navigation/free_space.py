"""Casts a keyframe's rays through the column of air above each cell."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.navigation.ground import Ground
from splat_slam_ros.sensors.rays import Rays
from splat_slam_ros.settings.grid import GridSettings

_PER_RADIAN = 180 / math.pi  # directions are binned by the degree
_BEARINGS, _ELEVATIONS = 361, 181
_HEIGHTS = 14  # that are tested in the band
# Degrees above and below a tested height that also count, so that no table top slips between.
_SPREADS = (1, 2, 4, 8, 16)
# Depth is unsure by this share of its distance squared, and by at most the second number.
_NOISE, _MOST_NOISE = 0.004, 0.2


@dataclass(frozen=True, eq=False)
class Columns:
    """What the rays say about each cell, as arrays (N,)."""

    # The z range of the lowest stretch of air that was seen through; low > high if none was.
    low: Array
    high: Array
    ground: Array  # the ground itself was seen, at `low`
    sure: Array  # what stopped the rays lies farther behind than noise explains


class RangeImage:
    """How far, measured level, the rays of each bearing and elevation went. NaN without rays."""

    def __init__(self, rays: Rays, ground: Ground) -> None:
        size = _BEARINGS * _ELEVATIONS
        bins, distance = _bins(rays.points)
        stopped, passed = np.full(size, np.inf, np.float32), np.zeros(size, np.float32)
        np.minimum.at(stopped, bins[~ground.is_ground], distance[~ground.is_ground])
        np.maximum.at(passed, bins[ground.is_ground], distance[ground.is_ground])
        self._only_ground = np.isinf(stopped) & (passed > 0)
        np.maximum.at(passed, *_bins(rays.beyond))
        reach = np.where(np.isinf(stopped), passed, stopped)
        picture = stopped.reshape(_BEARINGS, _ELEVATIONS)
        self._stopped_near = np.concatenate(
            [cv2.erode(picture, np.ones((1, 2 * spread + 1))).ravel() for spread in _SPREADS]
        )
        self._blank = np.zeros(size, bool)
        self._blank[_bins(rays.blank)[0]] = True
        self._blank &= reach == 0
        self._farthest = reach.reshape(_BEARINGS, _ELEVATIONS).max(axis=1)
        self._reach = np.where(reach > 0, reach, np.nan)
        self._ground, self._noise = ground, rays.noise

    def covers(self, x: Array, y: Array) -> Array:
        return np.hypot(x, y) < self._farthest[_bearing_bins(np.arctan2(y, x))]

    def cast(self, x: Array, y: Array, has_ground: Array, settings: GridSettings) -> Columns:
        distance, bearing = np.maximum(np.hypot(x, y), 1e-3), np.arctan2(y, x)
        band = np.linspace(settings.min_height, settings.max_height, _HEIGHTS, dtype=np.float32)
        floor = self._ground.under(distance, bearing)
        z = floor + band[:, None]  # (heights, N)
        first_bin = _bearing_bins(bearing) * _ELEVATIONS
        on_ground = has_ground & self._only_ground[first_bin + _elevation_bins(floor, distance)]
        bins = first_bin + _elevation_bins(z, distance)
        behind = self._reach[bins] - distance
        # No return may mean glass or black. Above ground that is seen, it means empty air.
        behind[self._blank[bins] & on_ground] = np.inf
        started = _from_first(behind > 0)
        on_ground &= started[-1] & ~((behind <= 0) & ~started).any(axis=0)

        gap = (band[1] - band[0]) / 2 * _PER_RADIAN / distance
        spread = np.searchsorted(_SPREADS[:-1], gap) * len(self._reach)
        behind = np.minimum(behind, self._stopped_near[bins + spread] - distance)
        stretch = (behind > 0) & ~_from_first((behind <= 0) & _from_first(behind > 0))
        stretch &= ~(on_ground & (behind[0] <= 0))
        low = np.where(on_ground, floor, np.where(stretch, z, np.inf).min(axis=0))
        margin = 2 * settings.resolution + np.minimum(_NOISE * distance**2, _MOST_NOISE)
        margin = np.maximum(margin, 3 * self._noise * distance**2)
        sure = (stretch & (behind > margin)).sum(axis=0) * 2 > stretch.sum(axis=0)
        high = np.where(stretch, z, np.where(on_ground, floor, -np.inf)).max(axis=0)
        return Columns(low, high, on_ground, sure)


def _from_first(flags: Array) -> Array:
    """True from each column's first true row on. Many times faster than `accumulate`."""
    result = flags.copy()
    for row in range(1, len(result)):
        result[row] |= result[row - 1]
    return result


def _bins(vectors: Array) -> tuple[Array, Array]:
    x, y, z = vectors
    distance = np.maximum(np.sqrt(x * x + y * y), 1e-3)
    return _bearing_bins(np.arctan2(y, x)) * _ELEVATIONS + _elevation_bins(z, distance), distance


def _bearing_bins(bearing: Array) -> Array:
    return (bearing * _PER_RADIAN + 180).astype(np.intp)


def _elevation_bins(z: Array, distance: Array) -> Array:
    return (np.arctan(z / distance) * _PER_RADIAN + 90).astype(np.intp)
