"""Walks outward along each bearing, to find where the ground was seen and where it ends."""

import math
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.navigation.ground import Ground, height_noise, tolerance
from splat_slam_ros.sensors.rays import Rays
from splat_slam_ros.settings.grid import GridSettings

_BEARINGS = 360  # one for each degree
_STEP = 0.025  # metres, of the table of seen ground
# Ground lies between two of its points if they are this close in metres, or come from
# neighbouring rays and are at most the second number apart.
_CLOSE, _WIDEST_GAP = 0.12, 0.75
# Rays are neighbours within this many radians: a camera's rows, or a LiDAR's beams.
_NEXT_ROW, _NEXT_BEAM = math.radians(1.2), math.radians(2.5)
# A projector's shadow at an edge is at most this wide, in radians.
_SHADOW = math.radians(3)
# Level ground is uneven by this many metres.
_ROUGHNESS = 0.015
# An edge is marked only where the rays place it within this many metres.
_EDGE_SPAN = 0.25
_FEWEST_BEARINGS = 3


@dataclass(frozen=True, eq=False)
class _Walk:
    """The rays that ended somewhere, by bearing and then from the lowest up. Arrays are (N,)."""

    points: Array  # (3, N)
    bearing: Array  # in bins
    distance: Array
    elevation: Array
    is_measured: Array  # and did not only go out of range
    is_ground: Array
    in_the_open: Array
    is_first: Array  # of its bearing

    def follows(self, flags: Array) -> Array:
        """Whether each ray, or a lower one of its bearing, has the flag."""
        return np.maximum.accumulate(np.where(flags, self.bearing, -1)) == self.bearing

    def meets_wall(self) -> Array:
        """Whether the rays a degree higher end higher too. On level ground they end farther."""
        place = self.bearing * 4 + self.elevation
        higher = np.minimum(np.searchsorted(place, place + math.radians(1)), len(place) - 1)
        rise, turn = self.points[2, higher] - self.points[2], place[higher] - place
        is_next = (self.bearing[higher] == self.bearing) & self.is_measured
        return is_next & (rise > self.distance * turn / 2)


class Profile:
    def __init__(self, rays: Rays, ground: Ground, settings: GridSettings) -> None:
        self._rays, self._ground, self._settings = rays, ground, settings
        self._walk = _walk(rays, ground)

    def has_ground(self, x: Array, y: Array) -> Array:
        """Whether the ground itself was seen at each place."""
        walk, noise = self._walk, self._rays.noise
        gap, rise = np.diff(walk.distance), np.diff(walk.points[2])
        reach = _NEXT_BEAM if self._rays.image is None else _NEXT_ROW
        uneven = _ROUGHNESS + 3 * height_noise(noise, walk.distance, walk.points[2])[1:]
        adjacent = (np.diff(walk.elevation) < reach) & (gap < _WIDEST_GAP) & (rise > -uneven)
        # A wall that passes the floor's level, as in a stairwell, has points at that level too.
        leaps = np.r_[False, ~adjacent & (gap > _CLOSE)] & ~walk.is_first
        trusted = walk.in_the_open | ~walk.follows(leaps | ~walk.is_ground)
        linked = trusted[:-1] & walk.is_ground[1:] & ~walk.is_first[1:] & (gap > 0)
        near = np.flatnonzero(linked & (adjacent | (gap < _CLOSE)))

        steps = (walk.distance * (1 - 2 * noise * walk.distance).clip(0.5) / _STEP).astype(np.intp)
        width = int(steps.max(initial=0)) + 2
        starts, ends = (walk.bearing[near] * width + steps[at] for at in (near, near + 1))
        size = _BEARINGS * width
        cover = np.cumsum(np.bincount(starts, minlength=size) - np.bincount(ends, minlength=size))
        step = np.minimum((np.hypot(x, y) / _STEP).astype(np.intp), width - 1)
        # Part of a bearing's bin can be hidden, unless both its neighbours are not.
        bins = (_bearing(x, y) + np.arange(-1, 2)[:, None]) % _BEARINGS
        return cover[bins * width + step].min(axis=0) > 0

    def drops(self) -> Array:
        """(2, N): the edges beyond which rays passed below the ground.

        A ramp that is steeper than the line of sight looks the same. So an edge counts once the
        line of sight is too steep to drive, or half that steep if a wall goes down beyond.
        """
        walk, settings = self._walk, self._settings
        z, distance = walk.points[2], walk.distance
        # Each bearing begins with the ground under the sensor.
        level = np.where(walk.is_first, self._ground.heights[0].mean(), np.roll(z, 1))
        last = np.where(walk.is_first, 0, np.roll(distance, 1))
        sight = -z / distance
        crossing = np.maximum(-level, 0) / np.maximum(sight, 1e-3)
        slope = math.tan(math.radians(settings.max_slope_degrees))
        expected = self._ground.under(crossing, np.arctan2(walk.points[1], walk.points[0]))
        fall = np.minimum(level, expected) - z - tolerance(self._rays.noise, distance, z, settings)
        falls = (level < 0) & (fall > 0) & (sight > np.where(walk.meets_wall(), slope / 2, slope))

        is_adjacent = ~walk.is_first & (walk.elevation - np.roll(walk.elevation, 1) < _SHADOW)
        seen = falls & is_adjacent & np.roll(walk.is_ground, 1)
        seen &= crossing - last < np.maximum(_EDGE_SPAN, 0.15 * distance)
        # Where the edge itself is out of view, no drivable slope may lead to what the ray met.
        unseen = falls & ~is_adjacent & (walk.is_first | np.roll(walk.is_ground, 1))
        unseen &= fall > slope * (distance - last)
        # An edge that a wheel could go over spans several bearings.
        has_edge = np.bincount(walk.bearing[seen | unseen], minlength=_BEARINGS) > 0
        is_long = (
            np.convolve(has_edge, np.ones(2 * _FEWEST_BEARINGS + 1), "same") > _FEWEST_BEARINGS
        )
        seen, unseen = seen & is_long[walk.bearing], unseen & is_long[walk.bearing]
        edge = np.where(seen, np.minimum((last + crossing) / 2, last + _EDGE_SPAN / 2), crossing)
        near_side = (walk.points[:2] * (edge / distance))[:, seen | unseen]

        climbs_out = walk.is_ground & ~np.roll(walk.is_ground, 1) & (level < z) & is_adjacent
        climbs_out &= np.abs(distance - last) < _CLOSE
        far_side = walk.points[:2, climbs_out & walk.follows(seen | unseen) & ~(seen | unseen)]
        return np.hstack([near_side, far_side])


def _walk(rays: Rays, ground: Ground) -> _Walk:
    points = np.hstack([rays.points, rays.beyond])
    # Rays far above the horizon meet no ground.
    low = np.flatnonzero(points[2] < np.hypot(points[0], points[1]) * 0.5)
    x, y, z = points.take(low, axis=1)
    distance, bearing = np.maximum(np.sqrt(x * x + y * y), 1e-3), _bearing(x, y)
    elevation = np.arctan(z / distance)
    # Sorting plain numbers is many times faster than `argsort`, so they carry their position.
    angle = ((elevation + 2) * 2**16).astype(np.int64)
    order = np.sort((bearing << 44) + (angle << 24) + np.arange(len(x))) % (1 << 24)
    chosen, padding = low[order], (0, rays.beyond.shape[1])
    return _Walk(
        points.take(chosen, axis=1),
        bearing[order],
        distance[order],
        elevation[order],
        chosen < rays.points.shape[1],
        np.pad(ground.is_ground, padding)[chosen],
        np.pad(ground.in_the_open, padding)[chosen],
        np.diff(bearing[order], prepend=-1) != 0,
    )


def _bearing(x: Array, y: Array) -> Array:
    return (np.degrees(np.arctan2(y, x)) + 180).astype(np.int64) % _BEARINGS
