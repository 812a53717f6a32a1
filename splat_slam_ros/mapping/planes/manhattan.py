"""A room's three axes, and the snapping of planes to them (Manhattan 2DGS, section 3.3)."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.mapping.planes.detection import Plane

_ALIGNED = math.cos(math.radians(2.5))
_BANDWIDTHS = (0.04, 0.02, 0.01, 0.005, 0.005)  # radians
_LEAST_SUPPORT = 0.6
_MOST_SHIFT = 0.4  # of a plane's tolerance, as the RMS over its cells


@dataclass(frozen=True, eq=False)
class Axes:
    directions: Array  # (3, 3), one in each row
    support: float  # the share of the planes' area that is aligned with them (equation 3.22)


def find_axes(planes: list[Plane]) -> Axes | None:
    """None unless the scene supports them, with planes along two at least."""
    normals = np.array([plane.normal for plane in planes])
    areas = np.array([plane.area for plane in planes])
    candidates = [
        _settled(np.array([first, second, np.cross(first, second)]), normals, areas)
        for first, second in combinations(normals[:8], 2)
        if (first @ second) ** 2 < 1 - _ALIGNED**2
    ]
    best = max(candidates, key=lambda axes: axes.support, default=None)
    return best if best is not None and best.support >= _LEAST_SUPPORT else None


def snapped(plane: Plane, axes: Axes) -> Plane:
    """Turned about its centre onto the nearest axis, unless its splats say otherwise."""
    cosines = axes.directions @ plane.normal
    nearest = int(np.abs(cosines).argmax())
    if abs(cosines[nearest]) < _ALIGNED:
        return plane
    normal = axes.directions[nearest] * np.sign(cosines[nearest])
    shifts = (plane.cells - plane.centre) @ (normal - plane.normal)
    if np.sqrt(np.mean(shifts**2)) > _MOST_SHIFT * plane.tolerance:
        return plane
    sides = np.delete(axes.directions, nearest, axis=0)
    sides = sides[np.argsort(-np.abs(sides @ plane.axes[1]))]
    return replace(plane, axes=np.vstack([normal, sides]))


def _settled(directions: Array, normals: Array, areas: Array) -> Axes:
    """Mean shift on the sphere, kept orthogonal by SVD (equations 3.18 to 3.20)."""
    for bandwidth in _BANDWIDTHS:
        cosines = directions @ normals.T
        aligned = np.abs(cosines) > _ALIGNED
        # A plane's normal is known the better, the more splats it has and the wider they spread.
        weights = areas**2 / (1 + (1 - cosines**2) / bandwidth**2) ** 2
        modes = (aligned * np.sign(cosines) * weights) @ normals + 1e-6 * directions
        left, _, right = np.linalg.svd(modes)
        directions = left @ right
    return Axes(directions, float(aligned.any(axis=0) @ areas / areas.sum()))
