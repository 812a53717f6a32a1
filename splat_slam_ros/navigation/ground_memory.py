"""The ground seen lately. A camera cannot see the ground that its robot stands on."""

from collections import deque

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.navigation.ground import EARLIER_CELL, Ground, find_ground
from splat_slam_ros.sensors.rays import Rays
from splat_slam_ros.settings.grid import GridSettings

# Only recent views agree on z well enough; an old one may have drifted.
_VIEWS = 24
# Remembered ground this near, in metres, tells the height of the ground under the sensor.
_NEAR = 1.0
# A sensor is at least this far above the ground, in metres.
_LOWEST_SENSOR = 0.03
# A robot's sensor keeps its height above the ground within this many metres, also on a ramp.
_SAME_HEIGHT = 0.12


class GroundMemory:
    def __init__(self, settings: GridSettings, level: float = 0.0) -> None:
        self._settings = settings
        self._views: deque[Array] = deque(maxlen=_VIEWS)
        self._points = np.zeros((3, 0), np.float32)
        self.level = level  # the map's z of the ground under the sensor
        self._mounted_at: float | None = None  # above the first ground; 0 if that was a guess

    def find(self, rays: Rays, sensor: Array) -> Ground:
        """The ground around a sensor. Both are in the map's axes."""
        points = rays.points
        earlier = self._points - sensor.astype(np.float32)[:, None]
        distances = np.sqrt(earlier[0] ** 2 + earlier[1] ** 2)
        is_near = distances.min(initial=np.inf) < _NEAR
        if is_near:
            underfoot = distances < distances.min() + EARLIER_CELL
            self.level = float(self._points[2, underfoot].mean())
        start = self.level - float(sensor[2])
        if self._mounted_at is None:
            self._mounted_at = -start if start <= -_LOWEST_SENSOR else 0.0
        # On a known floor, at its usual height, a sensor that sees much below is facing a drop.
        is_known = self._mounted_at > 0 and abs(start + self._mounted_at) < _SAME_HEIGHT
        is_known &= is_near or abs(self.level) < self._settings.min_height
        if points.shape[1] and not is_known and self._is_too_high(start, points):
            start = min(float(np.percentile(points[2], 2)), -2 * _LOWEST_SENSOR)
        return find_ground(rays, start, earlier, self._settings)

    def remember(self, ground: Array) -> None:
        """Takes points (M, 3) in the map."""
        self._views.append(np.ascontiguousarray(ground.T, np.float32))
        self._points = np.concatenate(self._views, axis=1)

    def _is_too_high(self, start: float, points: Array) -> bool:
        """True while the map has no floor at zero: much lies lower than any ramp could lead."""
        x, y, z = points[:, ::8]
        slope = np.tan(np.radians(self._settings.max_slope_degrees))
        sunken = z + slope * np.hypot(x, y) < start - self._settings.min_height
        return start > -_LOWEST_SENSOR or bool(sunken.mean() > 0.2)


def thinned(points: Array) -> Array:
    """One of the points (M, 3) for each cell in which earlier ground is looked up."""
    cells = np.floor(points[:, :2] / (EARLIER_CELL * 0.7)).astype(np.int64)
    _, first = np.unique((cells[:, 0] << 32) + cells[:, 1], return_index=True)
    return points[first]
