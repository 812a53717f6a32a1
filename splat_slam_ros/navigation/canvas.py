"""Adds up the keyframes' evidence, oldest first."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.navigation.evidence import (
    HEIGHT_UNIT,
    IS_CROSSED,
    IS_FREE,
    IS_GROUND,
    IS_SAFE,
    IS_SURE,
    Evidence,
)
from splat_slam_ros.navigation.grid import FREE, OCCUPIED, UNKNOWN, Grid
from splat_slam_ros.settings.grid import GridSettings

_CELL = np.dtype(
    [
        ("score", "i1"),  # votes for an obstacle, less those against
        ("hazard", "i1"),  # likewise for a drop or a thing with no depth; only ground votes against
        ("free", "?"),
        ("was_hit", "?"),
        ("has_ground", "?"),
        # These are z in HEIGHT_UNIT. An obstacle's range tells which rays could have missed it.
        ("low", "i2"),
        ("high", "i2"),
        ("ground", "i2"),
    ]
)
# Cells are kept in square tiles, so that memory follows the area seen and nothing is ever copied.
_TILE = 128
_LOWEST_SCORE, _HIGHEST_SCORE = -3, 6
# A view has three votes up to the first distance in metres, two up to the second, and then one.
_VOTE_RANGES = (2.5, 4.0)
# An obstacle is missed by rays that cross half its height, or this many HEIGHT_UNIT of it.
_ENOUGH_CROSSED = 15


@dataclass(frozen=True, eq=False)
class _Placed:
    """Evidence, resampled to the cells of a window of the grid."""

    first: Array  # (2,) the column and row of the window's first cell
    raster: Array  # (H, W, 3)
    votes: Array  # (H, W)
    hit_cells: tuple[Array, Array]  # rows and columns in the window
    hit_low: Array
    hit_high: Array
    hazard_cells: tuple[Array, Array]


class Canvas:
    def __init__(self, settings: GridSettings) -> None:
        self._resolution = settings.resolution
        self._radius = max(settings.robot_radius, settings.resolution)
        self._step = round(settings.min_height / HEIGHT_UNIT)
        self._tiles: dict[tuple[int, int], Array] = {}
        self._pictures: dict[tuple[int, int], Array] = {}  # of the tiles that have not changed

    def draw(self, evidence: Evidence, map_from_camera: Pose) -> None:
        placed = _place(evidence, map_from_camera, self._resolution)
        with self._window(placed.first, placed.votes.shape) as window:
            _add_crossings(window, placed)
            _add_hits(window, placed, self._step)
            _add_hazards(window, placed)

    def draw_track(self, start: Array, end: Array) -> bool:
        """Frees what the robot covered between two places (2,). True if that changed a cell."""
        low, high = np.minimum(start, end) - self._radius, np.maximum(start, end) + self._radius
        first, last = (np.floor(each / self._resolution).astype(int) for each in (low, high))
        columns, rows = np.meshgrid(*map(np.arange, first, last + 1))
        offsets = (np.dstack([columns, rows]) + 0.5) * self._resolution - start
        way = end - start
        along = (offsets @ way / max(way @ way, 1e-9)).clip(0, 1)
        covered = np.linalg.norm(offsets - along[..., None] * way, axis=2) <= self._radius
        with self._window(first, covered.shape) as window:
            changed = (covered & (~window["free"] | (window["hazard"] > 0))).any()
            window["free"] |= covered
            window["hazard"][covered] = _LOWEST_SCORE
        return bool(changed)

    def grid(self) -> Grid | None:
        if not self._tiles:
            return None
        keys = np.array(list(self._tiles))
        first = keys.min(axis=0)
        width, height = (keys.max(axis=0) - first + 1) * _TILE
        cells = np.full((height, width), UNKNOWN, np.int8)
        for key, tile in self._tiles.items():
            if key not in self._pictures:
                empty = np.where(tile["free"], FREE, UNKNOWN)
                blocked = (tile["score"] > 0) | (tile["hazard"] > 0)
                self._pictures[key] = np.where(blocked, OCCUPIED, empty).astype(np.int8)
            left, top = (key - first) * _TILE
            cells[top : top + _TILE, left : left + _TILE] = self._pictures[key]
        left, top, width, height = cv2.boundingRect((cells != UNKNOWN).view(np.uint8))
        x, y = ((first * _TILE + (left, top)) * self._resolution).round(9).tolist()
        return Grid(cells[top : top + height, left : left + width].copy(), self._resolution, (x, y))

    @contextmanager
    def _window(self, first: Array, shape: tuple[int, ...]) -> Iterator[Array]:
        """A copy of some cells, which is written back."""
        window, overlaps = np.zeros(shape, _CELL), _overlaps(first, shape)
        for key, in_tile, in_window in overlaps:
            if key in self._tiles:
                _raw(window)[in_window] = _raw(self._tiles[key])[in_tile]
        yield window
        for key, in_tile, in_window in overlaps:
            if key not in self._tiles:
                self._tiles[key] = np.zeros((_TILE, _TILE), _CELL)
            _raw(self._tiles[key])[in_tile] = _raw(window)[in_window]
            self._pictures.pop(key, None)


def _raw(cells: Array) -> Array:
    """NumPy copies records field by field, and plain bytes much faster."""
    return cells.view(f"V{_CELL.itemsize}")


def _place(evidence: Evidence, map_from_camera: Pose, resolution: float) -> _Placed:
    motion = map_from_camera @ se3.inverse(evidence.map_from_camera)
    sensor = se3.transform_points(motion, evidence.sensor)
    yaw = math.atan2(motion[1, 0] - motion[0, 1], motion[0, 0] + motion[1, 1])
    turn = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
    # From here on, lengths are in cells.
    position, (height, width) = sensor[:2] / resolution, evidence.shape
    corner = position + turn @ evidence.corner / resolution
    outline = corner + np.array([[0, 0], [width, 0], [0, height], [width, height]]) @ turn.T
    first = np.floor(outline.min(axis=0)).astype(int)
    size = np.ceil(outline.max(axis=0)).astype(int) - first
    shift = corner + turn @ [0.5, 0.5] - first - 0.5
    raster = cv2.warpAffine(
        evidence.raster(), np.column_stack([turn, shift]), size.tolist(), flags=cv2.INTER_NEAREST
    )
    lift = round(sensor[2] / HEIGHT_UNIT)
    raster[..., 1] += np.int16(lift)
    raster[..., 2] += np.int16(lift)

    x, y = (np.arange(size[axis], dtype=np.float32) + (first - position)[axis] for axis in (0, 1))
    squared = (x * x + (y * y)[:, None]) * resolution**2
    votes = 1 + sum((squared < limit**2).view(np.int8) for limit in _VOTE_RANGES)

    def cells_of(points: Array) -> tuple[Array, Array]:
        cells = (position + points.astype(float) @ turn.T / resolution - first).astype(int)
        columns, rows = cells.clip(0, size - 1).T
        return rows, columns

    hits, hazards = evidence.hits, cells_of(evidence.hazards)
    low, high = np.rint(hits[:, 2:].T.astype(float) / HEIGHT_UNIT).astype(np.int16) + np.int16(lift)
    return _Placed(first, raster, np.asarray(votes), cells_of(hits[:, :2]), low, high, hazards)


def _add_crossings(window: Array, placed: _Placed) -> None:
    flags, low, high = cv2.split(placed.raster)
    window["free"] |= (flags & IS_FREE) > 0
    on_ground = (flags & IS_GROUND) > 0
    window["has_ground"] |= on_ground
    np.copyto(window["ground"], low, where=on_ground)

    crossed = ((flags & IS_CROSSED) > 0) & window["was_hit"]
    crossed[placed.hit_cells] = False
    at = np.nonzero(crossed)
    cells = window[at]
    shared = np.minimum(cells["high"], high[at]) - np.maximum(cells["low"], low[at])
    missed = shared >= np.minimum((cells["high"] - cells["low"]) // 2, _ENOUGH_CROSSED)
    gone = missed & ((flags[at] & IS_SURE) > 0)
    outvoted = np.maximum(cells["score"] - placed.votes[at] * missed, _LOWEST_SCORE)
    window["score"][at] = np.where(gone, 0, outvoted)
    window["was_hit"][at] = ~gone


def _add_hits(window: Array, placed: _Placed, step: int) -> None:
    cells, low, high = window[placed.hit_cells], placed.hit_low, placed.hit_high
    # From beside it, a ramp looks like a table top. Ground that was reached before stays ground.
    level = np.maximum(np.abs(low - cells["ground"]), np.abs(high - cells["ground"]))
    real = ~(cells["has_ground"] & (level <= step))
    cells["low"] = np.where(cells["was_hit"], np.minimum(cells["low"], low), low)
    cells["high"] = np.where(cells["was_hit"], np.maximum(cells["high"], high), high)
    votes = placed.votes[placed.hit_cells]
    # What a near view shows is there now, however often the cell was empty.
    score = np.where(votes > len(_VOTE_RANGES), np.maximum(cells["score"], 0), cells["score"])
    cells["score"] = np.minimum(score + votes, _HIGHEST_SCORE)
    cells["was_hit"] = True
    rows, columns = placed.hit_cells
    window[rows[real], columns[real]] = cells[real]


def _add_hazards(window: Array, placed: _Placed) -> None:
    hazard, votes = window["hazard"], placed.votes
    is_safe = (placed.raster[..., 0] & IS_SAFE) > 0
    # A near view of ground all round a cell settles it. Far views only count against far ones.
    against = np.where(votes > len(_VOTE_RANGES), _HIGHEST_SCORE, votes)
    np.copyto(hazard, np.maximum(hazard - against, np.minimum(hazard, 0)), where=is_safe)
    at = placed.hazard_cells
    hazard[at] = np.minimum(hazard[at] + votes[at], _HIGHEST_SCORE)


_Region = tuple[slice, slice]


def _overlaps(
    first: Array, shape: tuple[int, ...]
) -> list[tuple[tuple[int, int], _Region, _Region]]:
    """The tiles under a window: each one's key, and the shared cells in it and in the window."""

    def spans(start: int, length: int) -> list[tuple[int, slice, slice]]:
        result = []
        for tile in range(start // _TILE, (start + length - 1) // _TILE + 1):
            edge = tile * _TILE
            low, high = max(start, edge), min(start + length, edge + _TILE)
            result.append((tile, slice(low - edge, high - edge), slice(low - start, high - start)))
        return result

    return [
        ((column, row), (tile_rows, tile_columns), (rows, columns))
        for row, tile_rows, rows in spans(int(first[1]), shape[0])
        for column, tile_columns, columns in spans(int(first[0]), shape[1])
    ]
