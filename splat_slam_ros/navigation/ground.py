"""Follows the ground outward from the sensor, so that heights are relative to it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.sensors.rays import Rays
from splat_slam_ros.settings.grid import GridSettings

SECTORS = 180
# Rings are this wide at the sensor, in metres, and widen by a share of their radius.
_RING, _RING_GROWTH = 0.1, 0.02
# Heights are less sure by this much for each metre of distance.
_NOISE = 0.005
_SIGMAS = 2.5
# Unseen ground may climb for this far. Farther, a chair's seat would pass for a ramp's top.
_UNSEEN_CLIMB = 1.0
_RECENT_RINGS = 8
# Ground seen earlier is looked up in cells of this size.
EARLIER_CELL = 0.25


@dataclass(frozen=True, eq=False)
class Ground:
    """The ground around a sensor, by ring and sector, in level axes at the sensor."""

    heights: Array  # (rings, SECTORS): z, carried on where no ground was seen
    flat: Array  # (M, 3): a point for each patch in which only ground was seen
    is_ground: Array  # (N,) for each of the points that it was found from
    is_obstacle: Array  # (N,) likewise; the rest are overhead or below the ground
    in_the_open: Array  # (N,) likewise: ground, with nothing else in or beside its patch

    def under(self, distance: Array, bearing: Array) -> Array:
        ring = np.minimum(_ring_of(distance), len(self.heights) - 1)
        return self.heights[ring, _sector_of(bearing)]


def height_noise(noise: float, distance: Array, z: Array) -> Array:
    """A point's standard deviation in z. Its error lies along its ray."""
    return noise * distance * np.abs(z)


def tolerance(noise: float, distance: Array, z: Array, settings: GridSettings) -> Array:
    """How far above or below the ground a point of it may be measured."""
    return settings.min_height + _NOISE * distance + _SIGMAS * height_noise(noise, distance, z)


def find_ground(rays: Rays, start: float, earlier: Array, settings: GridSettings) -> Ground:
    """From level rays, the ground's z under the sensor, and ground (3, M) seen before."""
    x, y, z = points = rays.points
    distance = np.sqrt(x * x + y * y)
    ring, sector = _ring_of(distance), _sector_of(np.arctan2(y, x))
    patch = ring * SECTORS + sector
    edges = _ring_edges(int(ring.max(initial=0)) + 1)
    lowest = np.full((len(edges) - 1, SECTORS), np.inf, np.float32)
    # The lowest of many noisy points lies well below their surface.
    np.minimum.at(lowest.reshape(-1), patch, z + height_noise(rays.noise, distance, z))
    nearest = np.repeat(edges[1:, None].astype(np.float32), SECTORS, axis=1)
    np.minimum.at(nearest.reshape(-1), patch, distance)

    # The lowest point in view of a stairwell's wall is no ground, though a ramp could lead to it.
    highest, is_low = np.full_like(lowest, -np.inf), z < start + settings.min_height
    np.maximum.at(highest.reshape(-1), patch[is_low], z[is_low])
    radii, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    slope = math.tan(math.radians(settings.max_slope_degrees))
    is_wall = highest > lowest + slope * widths[:, None]
    is_beside_wall = cv2.dilate(highest, None) > lowest + 2 * settings.min_height
    descent = np.where(is_wall, 0, np.where(is_beside_wall, settings.min_height / 2, np.inf))

    used = np.flatnonzero(np.bincount(sector, minlength=SECTORS))
    bearings = (used + 0.5) * (2 * math.pi / SECTORS) - math.pi
    known = _look_up(earlier, np.outer(radii, np.cos(bearings)), np.outer(radii, np.sin(bearings)))
    heights = np.full_like(lowest, start)
    heights[:, used] = _sweep(
        lowest[:, used],
        nearest[:, used],
        known,
        descent[:, used],
        start,
        slope,
        settings.min_height,
    )

    rise = np.maximum(slope * widths - settings.min_height, 0).astype(np.float32)
    above = z - heights.reshape(-1)[patch]
    limit = tolerance(rays.noise, distance, z, settings) + rise[ring]
    is_obstacle = (above > limit) & (above <= settings.max_height)
    is_ground = np.abs(above) <= limit
    cluttered = np.bincount(patch[is_obstacle | (above < -limit)], minlength=lowest.size) > 0
    beside = cv2.dilate(cluttered.reshape(lowest.shape).view(np.uint8), None).ravel()
    sample = np.full(lowest.size, -1)
    sample[patch[is_ground]] = np.flatnonzero(is_ground)
    flat = points[:, sample[(sample >= 0) & ~cluttered]].T
    return Ground(heights, flat, is_ground, is_obstacle, is_ground & (beside[patch] == 0))


def _sweep(
    lowest: Array,
    distance: Array,
    known: Array,
    descent: Array,
    start: float,
    slope: float,
    step: float,
) -> Array:
    """Takes a patch's lowest point as ground if a drivable slope leads to it from the last one.

    The tolerance never adds to a climb, so a steep slope cannot be taken in many small steps.
    `descent` limits how far each patch may lie below both the last ground and the first.
    """
    seen = np.isfinite(lowest)
    recalled = ~seen & np.isfinite(known)
    candidates = np.where(recalled, known, lowest)
    # How far the ground may have climbed since the last patch with any points.
    cone = slope * distance
    last = np.where(seen, cone, np.where(recalled, cone - slope * EARLIER_CELL, -slope))
    last = np.maximum.accumulate(np.vstack([np.full_like(last[:1], -slope * EARLIER_CELL), last]))
    climb = np.where(recalled, np.inf, np.minimum(cone - last[:-1], slope * _UNSEEN_CLIMB))
    needed = np.where(recalled, -np.inf, lowest - step / 2)
    raised = candidates + cone
    depth = np.where(recalled, np.inf, raised + step)

    ground = np.full(lowest.shape[1], start, np.float32)
    bottom = ground.copy()  # of the ground last taken, plus the cone there
    heights = np.empty_like(lowest)
    for ring in range(len(heights)):
        # Beyond a hole, the ground comes back to the level that it had a few rings before.
        recent = heights[max(ring - _RECENT_RINGS, 0) : ring].max(axis=0, initial=-np.inf)
        top = np.maximum(ground + climb[ring], np.minimum(recent, start))
        taken = (needed[ring] <= top) & (depth[ring] >= bottom)
        taken &= candidates[ring] >= np.minimum(ground, start) - descent[ring]
        heights[ring] = np.minimum(candidates[ring], top, out=ground, where=taken)
        np.putmask(bottom, taken, raised[ring])
    return heights


def _look_up(earlier: Array, x: Array, y: Array) -> Array:
    """The z of the earlier point in the cell of each (x, y), or NaN."""
    half = int(max(np.abs(x).max(initial=0), np.abs(y).max(initial=0)) / EARLIER_CELL) + 2

    def cells(x: Array, y: Array) -> Array:
        column, row = ((axis / EARLIER_CELL + half).astype(np.intp) for axis in (x, y))
        return row * (2 * half) + column

    # Points that are too far away land on the rim, which is never looked at.
    rim = (half - 0.5) * EARLIER_CELL
    raster = np.full(4 * half * half, np.nan, np.float32)
    raster[cells(*earlier[:2].clip(-rim, rim))] = earlier[2]
    return raster[cells(x, y)]


def _ring_of(distance: Array) -> Array:
    return (np.log(1 + distance * (_RING_GROWTH / _RING)) / _RING_GROWTH).astype(np.intp)


def _ring_edges(count: int) -> Array:
    return np.expm1(np.arange(count + 1) * _RING_GROWTH) * (_RING / _RING_GROWTH)


def _sector_of(bearing: Array) -> Array:
    sector = ((bearing + math.pi) * (SECTORS / (2 * math.pi))).astype(np.intp)
    return np.minimum(sector, SECTORS - 1)
