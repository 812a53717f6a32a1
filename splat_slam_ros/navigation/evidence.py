"""What one keyframe says about the cells around it. It is found once, and moves with it."""

import zlib
from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.navigation.free_space import RangeImage
from splat_slam_ros.navigation.ground_memory import thinned
from splat_slam_ros.navigation.hazards.floor_view import grown
from splat_slam_ros.navigation.survey import Survey
from splat_slam_ros.settings.grid import GridSettings

# The bits of a cell's flags.
IS_FREE, IS_CROSSED, IS_SURE, IS_GROUND, IS_SAFE = 1, 2, 4, 8, 16
HEIGHT_UNIT = 0.01  # metres
# An obstacle lies behind its surface. This share of a cell settles a wall on a cell's border.
_INTO_SURFACE = 0.25
_NEIGHBOURS = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Positions are from the sensor, in the axes that the map had at `map_from_camera`."""

    map_from_camera: Pose
    sensor: Array  # (3,) in the map
    hits: Array  # (N, 4) float16: x, y, and the lowest and highest z, for each cell with obstacles
    hazards: Array  # (K, 2) float16
    ground: Array  # (M, 3) float16
    corner: Array  # (2,) of the raster's first cell
    shape: tuple[int, int]
    packed: bytes

    def raster(self) -> Array:
        """(H, W, 3) int16: flags, and the z range that rays crossed, in HEIGHT_UNIT."""
        planes = np.frombuffer(zlib.decompress(self.packed), np.int16).reshape(3, *self.shape)
        return cv2.merge(list(planes))


def gather_evidence(survey: Survey, map_from_camera: Pose, settings: GridSettings) -> Evidence:
    """The raster's cells coincide with the grid's."""
    rays, resolution = survey.rays, settings.resolution
    sensor = map_from_camera[:3, 3] + rays.origin
    ends = [rays.points[:2], rays.beyond[:2], survey.obstacles[:2], survey.hazards, survey.harmless]
    first = np.floor((sensor[:2] + np.hstack(ends).min(axis=1, initial=0)) / resolution) - 1
    last = np.floor((sensor[:2] + np.hstack(ends).max(axis=1, initial=0)) / resolution) + 1
    width, height = (last - first + 1).astype(int).tolist()
    corner = first * resolution - sensor[:2]

    hits, is_hit = _hits(survey.obstacles, corner, (height, width), resolution)
    planes = _crossings(survey, corner, is_hit, settings)
    is_hazard, is_harmless = np.zeros((2, height, width), bool)
    for marks, points in ((is_hazard, survey.hazards), (is_harmless, survey.harmless)):
        columns, rows = ((points - corner[:, None]) / resolution).astype(np.intp)
        marks[rows, columns] = True
    is_safe = ~grown((planes[0] & IS_FREE) == 0, 1) | grown(is_harmless, 2)
    planes[0][is_safe & ~grown(is_hazard, 1)] |= IS_SAFE
    return Evidence(
        map_from_camera,
        sensor,
        hits.astype(np.float16),
        ((np.argwhere(is_hazard)[:, ::-1] + 0.5) * resolution + corner).astype(np.float16),
        thinned(survey.ground.flat).astype(np.float16),
        corner,
        (height, width),
        zlib.compress(planes.tobytes(), 1),
    )


def _hits(
    points: Array, corner: Array, shape: tuple[int, int], resolution: float
) -> tuple[Array, Array]:
    x, y, z = points
    deeper = 1 + _INTO_SURFACE * resolution / np.maximum(np.hypot(x, y), resolution)
    x, y = x * deeper, y * deeper
    cells = ((y - corner[1]) / resolution).astype(np.intp) * shape[1]
    cells += ((x - corner[0]) / resolution).astype(np.intp)
    size = shape[0] * shape[1]
    count = np.bincount(cells, minlength=size).reshape(shape).astype(np.float32)
    # A few points beside many are their noise.
    is_hit = (count >= 2) & (count * 5 > cv2.dilate(count, _NEIGHBOURS))
    low, high = np.full(size, np.inf, np.float32), np.full(size, -np.inf, np.float32)
    np.minimum.at(low, cells, z)
    np.maximum.at(high, cells, z)
    kept = np.flatnonzero(is_hit)
    centres = [np.bincount(cells, axis, size)[kept] / count.flat[kept] for axis in (x, y)]
    return np.stack([*centres, low[kept], high[kept]], axis=1), is_hit


def _crossings(survey: Survey, corner: Array, is_hit: Array, settings: GridSettings) -> Array:
    indices: Array = np.indices(is_hit.shape, np.float32)
    rows, columns = indices
    x = (columns + 0.5) * settings.resolution + float(corner[0])
    y = (rows + 0.5) * settings.resolution + float(corner[1])
    image = RangeImage(survey.rays, survey.ground)
    seen = image.covers(x, y) & ~is_hit
    has_ground = survey.profile.has_ground(x[seen], y[seen])
    air = image.cast(x[seen], y[seen], has_ground, settings)
    crossed = air.low <= air.high
    sure = air.sure & ~grown(is_hit, 1)[seen]
    planes = np.zeros((3, *is_hit.shape), np.int16)
    planes[0][seen] = (
        IS_FREE * has_ground + IS_CROSSED * crossed + IS_SURE * sure + IS_GROUND * air.ground
    )
    planes[1][seen] = np.rint(np.where(crossed, air.low, 0) / HEIGHT_UNIT)
    planes[2][seen] = np.rint(np.where(crossed, air.high, 0) / HEIGHT_UNIT)
    return planes
