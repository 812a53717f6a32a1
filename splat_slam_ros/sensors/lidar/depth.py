"""Depth between a LiDAR's beams, for seeds and alignment. Losses use only the measured pixels."""

import math

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.pinhole import project
from splat_slam_ros.sensors.lidar.cloud import deskewed
from splat_slam_ros.sensors.view import View, ViewMaker

_ROUGHNESS = 0.01  # of the inverse depth; a patch that fits a plane worse spans an edge
_HIDDEN = 1.3
_WINDOWS = (3, 5, 9)  # in cells, each of which holds about one point
_FARTHEST = 100.0  # metres


class LidarViewMaker(ViewMaker):
    def __call__(self, frame: Frame, velocity: Array | None = None, readout: float = 0.0) -> View:
        assert frame.scan is not None
        warp, near = self._warp_of(frame), self._settings.min_depth
        scan = frame.scan if velocity is None else deskewed(frame.scan, velocity)
        points = se3.transform_points(scan.camera_from_lidar, scan.points)
        points = points.compress((points[:, 2] > near) & (points[:, 2] < _FARTHEST), axis=0)
        pixels, inside = project(warp.pinhole, points)
        pixels = pixels.compress(inside, axis=0)
        depth, measured = filled_depth(pixels, points[inside, 2], warp.valid)
        return View(warp.pinhole, warp.color(frame.color), depth, warp.valid, frame.scan, measured)


def filled_depth(pixels: Array, depths: Array, valid: Array) -> tuple[Array, Array]:
    """From points at `pixels` (N, 2): the filled depth, and a mask of where a point fell."""
    columns, rows = np.rint(pixels).astype(int).T
    at, nearness = rows * valid.shape[1] + columns, (1 / depths).astype(np.float32)
    sparse = np.zeros(valid.shape, np.float32)
    if not len(at):
        return sparse, sparse > 0
    np.maximum.at(sparse.ravel(), at, nearness)
    area = (np.ptp(rows) + 1) * (np.ptp(columns) + 1)
    spacing = math.ceil(min(math.sqrt(area / np.count_nonzero(sparse)), 20.0))

    # The LiDAR, from its own place, also sees points behind what the camera sees.
    window = np.ones((2 * spacing + 1,) * 2, np.uint8)
    enclosing = cv2.morphologyEx(sparse, cv2.MORPH_CLOSE, window)
    shown = (enclosing.ravel()[at] <= _HIDDEN * nearness) & valid.ravel()[at]
    measured = (sparse > 0) & (enclosing <= _HIDDEN * sparse) & valid

    filled = _on_planes(pixels[shown], nearness[shown], valid.shape, spacing)
    # Where no plane fits, as in a tree or at an outline, the nearest point stands in.
    gaps, nearest = cv2.distanceTransformWithLabels(
        (~measured).view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    wanted = (filled <= 1 / _FARTHEST) & (gaps <= spacing)
    filled[wanted] = sparse[measured][nearest[wanted] - 1]
    known = valid & (filled > 1 / _FARTHEST)
    return np.divide(1, filled, out=np.zeros_like(filled), where=known), measured


def _on_planes(pixels: Array, nearness: Array, shape: tuple[int, ...], cell: int) -> Array:
    """Inverse depth in each cell whose neighbouring points surround it and lie on one plane."""
    grid = (-(-shape[0] // cell), -(-shape[1] // cell))
    x, y = (pixels.astype(float).T + 0.5) / cell
    at = y.astype(int) * grid[1] + x.astype(int)
    w = nearness.astype(float)
    terms = (None, x, y, w, x * x, x * y, y * y, x * w, y * w, w * w)
    sums = [np.bincount(at, term, math.prod(grid)).reshape(grid).astype(float) for term in terms]
    centres = np.indices(grid)[::-1].reshape(2, -1) + 0.5
    planes = np.zeros((3, math.prod(grid)), np.float32)
    for side in _WINDOWS:
        totals = [
            cv2.boxFilter(each, -1, (side, side), normalize=False, borderType=cv2.BORDER_CONSTANT)
            for each in sums
        ]
        cells = np.flatnonzero((totals[0].ravel() > 4.5) & (planes[2] == 0))
        means = np.array([each.take(cells) for each in totals[1:]]) / totals[0].take(cells)
        planes[:, cells] = _fitted(means, centres[:, cells], side)
    across, down, offset = (each.reshape(grid[0], 1, grid[1]).repeat(cell, 2) for each in planes)
    columns, rows = ((np.arange(n * cell, dtype=np.float32) + 0.5) / cell for n in grid[::-1])
    whole = across * columns + offset + down * rows.reshape(-1, cell, 1)
    return np.array(whole.reshape(grid[0] * cell, grid[1] * cell)[: shape[0], : shape[1]])


def _fitted(means: Array, centres: Array, side: int) -> Array:
    """(3, N) slopes and offset, or zeros. A plane's inverse depth is linear in the image."""
    x, y, w = means[:3]
    xx, xy, yy, xw, yw, ww = means[3:] - (x * x, x * y, y * y, x * w, y * w, w * w)
    determinant = xx * yy - xy * xy
    divisor = np.maximum(determinant, 1e-6)
    across, down = (yy * xw - xy * yw) / divisor, (xx * yw - xy * xw) / divisor
    dx, dy = centres - (x, y)
    fits = yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy < 3 * determinant
    fits &= determinant > 0.005 * (side / 2) ** 4
    fits &= ww - across * xw - down * yw < (_ROUGHNESS * w) ** 2
    return np.array([across, down, w - across * x - down * y]) * fits
