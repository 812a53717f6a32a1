"""Makes splats for the pixels of a keyframe: large on plain surfaces, and small at edges."""

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import unproject
from splat_slam_ros.render.layout import (
    COLOR,
    LOG_SCALE,
    LOGIT_OPACITY,
    PARAMETERS,
    POSITION,
    ROTATION,
)
from splat_slam_ros.sensors.sensor import RGBD
from splat_slam_ros.sensors.view import View

# A quadtree of square cells, from this side in pixels up. Each seed covers one cell.
_FINEST_CELL, _LEVELS = 2, 3
# Four cells are joined if their colours (of 255) and their depths vary less than this.
_PLAIN_COLOR, _PLAIN_DEPTH = 7.0, 0.015
# With this deviation, as a share of the cell's side, and this opacity, seeds leave no gaps.
_SPREAD, _LOGIT = 0.58, 2.5
# What shows of such a seed then lies off its centre by this share of a side, unless the depth
# changes by less than the second share for each pixel.
_OVERLAP, _LEVEL = 0.25, 1e-4


def seeds(
    view: View,
    wanted: Array,
    map_from_camera: Pose,
    exposure: Exposure,
    least_cosine: float = RGBD.least_cosine,
) -> Array:
    """(N, PARAMETERS) float32, in the map. `wanted` (H, W) bool marks pixels that have depth."""
    block = _FINEST_CELL << (_LEVELS - 1)
    color = _halved(_padded(view.color, block)).astype(np.float32)
    depth = _nearest_of_four(_padded(view.depth, block))
    open_cells = _halved(_padded(wanted.view(np.uint8) * np.uint8(4), block)) > 0
    slopes = _slopes(depth)

    cells, side = [], _FINEST_CELL
    joinable, variance = open_cells, np.zeros_like(depth)
    for level in range(_LEVELS):
        chosen = joinable
        if level < _LEVELS - 1:
            parent_color, parent_depth = _halved(color), _halved(depth)
            variance = _halved(variance + _grey(color * color)) - _grey(parent_color**2)
            uneven = _halved(depth * depth) - parent_depth**2
            joinable = _halved(joinable.astype(np.float32)) == 1
            joinable &= variance < _PLAIN_COLOR**2
            joinable &= uneven < (_PLAIN_DEPTH * (level + 1) * parent_depth) ** 2
            chosen = chosen & ~joinable.repeat(2, axis=0).repeat(2, axis=1)
        rows, columns = np.nonzero(chosen)
        pixels = (np.stack([columns, rows], axis=1) + 0.5) * side - 0.5
        sides = np.full(len(rows), side)
        cells.append((pixels, sides, depth[rows, columns], color[rows, columns]))
        if level < _LEVELS - 1:
            color, depth, side = parent_color, parent_depth, 2 * side

    pixels, sides, depths, colors = map(np.concatenate, zip(*cells, strict=True))
    columns, rows = (pixels // _FINEST_CELL).astype(int).T
    slopes = slopes[rows, columns]
    pixels, depths = _against_overlap(pixels, sides, depths, slopes)
    params = _discs(view, pixels, sides, depths, slopes, map_from_camera, least_cosine)
    params[:, COLOR] = np.maximum(colors / 255 - exposure.offset, 0) / exposure.gain
    return params


def _against_overlap(
    pixels: Array, sides: Array, depths: Array, slopes: Array
) -> tuple[Array, Array]:
    """Slides each seed along its surface, towards the nearer side.

    Splats on a slope overlap like roof tiles, so each shows mostly its far side. That would shift
    the whole pattern, and with it every pose that is tracked against the render.
    """
    steepness = np.hypot(*slopes.T)
    shifts = _OVERLAP * sides / (steepness + _LEVEL / depths)
    return pixels + shifts[:, None] * slopes, 1 / (1 / depths + shifts * steepness**2)


def _discs(
    view: View,
    pixels: Array,
    sides: Array,
    depths: Array,
    slopes: Array,
    map_from_camera: Pose,
    least_cosine: float,
) -> Array:
    """Discs that lie in the surface, and look round from the camera."""
    camera = view.camera
    points = unproject(camera, pixels, depths)
    rays = _unit(points)
    # A plane's inverse depth is linear in the ray, and its coefficients are the normal.
    tilt = slopes * (camera.fx, camera.fy)
    away = _unit(np.column_stack([tilt, (1 - (tilt * points[:, :2]).sum(axis=1)) / depths]))
    cosine = (away * rays).sum(axis=1, keepdims=True)
    unsure = (cosine < least_cosine) | ~slopes.any(axis=1, keepdims=True)
    away, cosine = np.where(unsure, rays, away), np.where(unsure, 1.0, cosine)
    level = _unit(np.cross(away, rays) + np.cross(away, (0, 1e-6, 0)))
    axes = np.stack([np.cross(away, level), level, -away], axis=2)
    spread = (_SPREAD * sides * depths / np.sqrt(camera.fx * camera.fy))[:, None]

    params = np.empty((len(points), PARAMETERS), np.float32)
    params[:, POSITION] = se3.transform_points(map_from_camera, points)
    turn = se3.quaternion_from_rotation(map_from_camera[:3, :3])
    params[:, ROTATION] = se3.quaternion_product(turn, se3.quaternion_from_rotation(axes))
    params[:, LOG_SCALE] = np.log(np.hstack([spread / cosine, spread]))
    params[:, LOGIT_OPACITY] = _LOGIT
    return params


def _slopes(depth: Array) -> Array:
    """(h, w, 2): the change of inverse depth for each pixel of the view; 0 at edges and holes."""
    inverse = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
    scale = 1 / (128 * _FINEST_CELL)
    slopes = [cv2.Sobel(inverse, -1, *axis, ksize=5, scale=scale) for axis in ((1, 0), (0, 1))]
    bend = cv2.dilate(np.abs(cv2.Laplacian(inverse, -1)), np.ones((3, 3), np.uint8))
    return np.stack(slopes, axis=2) * (bend < 0.08 * inverse)[..., None]


def _nearest_of_four(depth: Array) -> Array:
    """Halves a depth image. Across an edge, the nearer surface is taken."""
    four = np.array([depth[::2, ::2], depth[::2, 1::2], depth[1::2, ::2], depth[1::2, 1::2]])
    near = (four > 0) & (four < 1.05 * np.where(four > 0, four, np.inf).min(axis=0))
    return (four * near).sum(axis=0) / np.maximum(near.sum(axis=0, dtype=np.float32), 1)


def _padded(image: Array, block: int) -> Array:
    below, right = -image.shape[0] % block, -image.shape[1] % block
    return cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_CONSTANT)


def _halved(image: Array) -> Array:
    return cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _grey(color: Array) -> Array:
    return cv2.transform(color, np.full((1, 3), 1 / 3))


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.einsum("ni,ni->n", vectors, vectors))[:, None]
