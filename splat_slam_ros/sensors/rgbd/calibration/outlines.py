"""The outlines of things, as the depth image has them and as the colour image does."""

from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame

_WIDTH = 320  # pixels
_POINTS, _FEWEST_POINTS = 200, 40
_JUMP = 0.1  # an outline is a step of this share of the depth
_SHADOW = 9  # pixels; a narrower hole beside an outline is background that the sensor missed
_FARTHEST = 6.0  # metres
# Edges are measured against the mean of so many pixels round them, and this much noise.
_SURROUNDINGS, _NOISE = (25, 25), 8.0
_BLURS = (1.0, 3.0)  # pixels


@dataclass(frozen=True, eq=False)
class Outlines:
    """A direction is a complex number of twice its angle, so that opposite ones are the same."""

    camera: Camera
    rays: Array  # (N, 2): points on the depth's outlines, in focal lengths
    inverse_depths: Array  # (N,)
    directions: Array  # (N, 2)
    edges: tuple[Array, ...]  # (H, W, 2) each: the colour's directions, sharp and then blurred
    lag: float  # seconds from the colour's stamp to the depth's


def find_outlines(frame: Frame) -> Outlines | None:
    """None if the frame has too few."""
    full = frame.camera
    width = min(_WIDTH, full.width)
    camera = full.resized(width, max(round(full.height * width / full.width), 1))
    size = camera.width, camera.height
    depth = cv2.patchNaNs(cv2.resize(frame.depth, size, interpolation=cv2.INTER_NEAREST_EXACT), 0)
    depth[~(depth < 1e4)] = 0
    depth = np.where(depth > 0, depth, _filled(depth))
    behind = cv2.dilate(depth, np.ones((3, 3), np.uint8))
    has_hole = cv2.erode(depth, np.ones((5, 5), np.uint8)) <= 0
    # A surface seen edge-on is steep too, but as steep on its near side.
    step = behind + cv2.erode(depth, np.ones((3, 3), np.uint8)) - 2 * depth
    rows, columns = np.nonzero((step > _JUMP * depth) & (depth < _FARTHEST) & ~has_hole)
    if len(rows) < _FEWEST_POINTS:
        return None
    chosen = np.random.default_rng(0).integers(len(rows), size=_POINTS)
    rows, columns = rows[chosen], columns[chosen]
    smooth = cv2.GaussianBlur(np.log(np.maximum(depth, 0.01)), (0, 0), 1.5)
    across, down = (each[rows, columns] for each in _slopes(smooth))
    normals = (across + 1j * down) / (np.hypot(across, down) + 1e-9)
    # The outline lies between a near pixel and the far one beside it.
    x, y = columns + normals.real / 2, rows + normals.imag / 2
    rays = np.c_[(x - camera.cx) / camera.fx, (y - camera.cy) / camera.fy]
    directions = np.c_[(normals**2).real, (normals**2).imag].astype(np.float32)
    edges = _edges(cv2.resize(frame.color, size, interpolation=cv2.INTER_AREA))
    lag = ((frame.depth_stamp_ns or frame.stamp_ns) - frame.stamp_ns) / 1e9
    return Outlines(camera, rays, 1 / depth[rows, columns], directions, edges, lag)


def _filled(depth: Array) -> Array:
    """A crack gets the depth beside it, and a shadow the farther of its two sides."""
    cracks = cv2.morphologyEx(depth, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    shadows = cv2.dilate(depth, np.ones((_SHADOW, _SHADOW), np.uint8))
    return np.where(cracks > 0, cracks, shadows)


def _edges(color: Array) -> tuple[Array, ...]:
    gray = cv2.GaussianBlur(cv2.cvtColor(color, cv2.COLOR_RGB2GRAY).astype(np.float32), (3, 3), 0)
    across, down = _slopes(gray)
    size = cv2.magnitude(across, down) + 1e-3
    scale = 1 / (size * (size + cv2.blur(size, _SURROUNDINGS) + _NOISE))
    edges = cv2.merge([(across * across - down * down) * scale, 2 * across * down * scale])
    return tuple(cv2.GaussianBlur(edges, (0, 0), blur) for blur in _BLURS)


def _slopes(image: Array) -> tuple[Array, Array]:
    return cv2.Sobel(image, cv2.CV_32F, 1, 0), cv2.Sobel(image, cv2.CV_32F, 0, 1)
