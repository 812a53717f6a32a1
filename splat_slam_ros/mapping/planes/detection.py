"""Finds the planes that splats lie on (Manhattan 2DGS, section 3.3)."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.navigation.floor.flat_patches import Patches, find_patches

_VOXEL = 0.3
_MOST_POINTS, _HYPOTHESES, _MOST_PLANES = 60_000, 256, 24
_LEAST_AREA = 0.3  # square metres
# A patch lies on a plane within this distance and this cosine.
_NEAR, _PARALLEL = 0.025, 0.97
# A splat may belong to a plane within this distance and this cosine; its own normal is noisy.
_BAND, _LEAST_COSINE = 0.06, 0.5
# Noise averages out over a cell of this side, and the thickness of a book or a picture does not.
_CELL, _FEWEST_CELLS = 0.12, 12
# What is within so many deviations of a plane, or within these metres, is on it.
_DEVIATIONS, _LEAST_TOLERANCE = 3.0, 0.0015
# No cell of a plane is farther from it than this, in metres, at 1 m from the camera and at any.
_ROUGHEST = 0.003, 0.012
_AROUND = np.array(np.meshgrid(*[[-1, 0, 1]] * 3)).reshape(3, -1).T


@dataclass(frozen=True, eq=False)
class Plane:
    centre: Array  # (3,)
    axes: Array  # (3, 3): its rows are the normal, the shorter side and the longer side
    cells: Array  # (C, 3) the mean of the splats in each of its cells
    tolerance: float  # how far a cell may be from it
    members: Array  # indices of its splats

    @property
    def normal(self) -> Array:
        return self.axes[0]

    @property
    def area(self) -> float:
        return len(self.cells) * _CELL**2


def find_planes(points: Array, normals: Array, distances: Array) -> list[Plane]:
    """The largest first. `distances` are from the camera, since noise grows with them."""
    patches = find_patches(points[:: 1 + len(points) // _MOST_POINTS], _VOXEL)
    voxels, voxel_of = np.unique(_keys(points / _VOXEL), return_inverse=True)
    planes = []
    for members, normal in _coplanar_sets(patches):
        centres = patches.centres[members]
        around = np.isin(voxels, _keys(centres / _VOXEL)[:, None] + _keys(_AROUND))
        nearby = np.flatnonzero(around[voxel_of])
        close = np.abs((points[nearby] - centres.mean(axis=0)) @ normal) < _BAND
        nearby = nearby[close & (np.abs(normals[nearby] @ normal) > _LEAST_COSINE)]
        if plane := _fit(nearby, points[nearby], normal, distances[nearby]):
            planes.append(plane)
    return sorted(planes, key=lambda plane: -plane.area)


def _coplanar_sets(patches: Patches) -> list[tuple[Array, Array]]:
    """RANSAC in which one flat patch is a sample. Each set is indices of patches, and a normal."""
    centres, normals, areas = patches.centres, patches.normals, patches.areas
    free = np.flatnonzero(normals.any(axis=1))
    sets: list[tuple[Array, Array]] = []

    def lie_on(centre: Array, normal: Array) -> Array:
        heights = normal @ centres[free].T - (normal * centre).sum(axis=-1, keepdims=True)
        return (np.abs(heights) < _NEAR) & (np.abs(normal @ normals[free].T) > _PARALLEL)

    while len(free) and len(sets) < _MOST_PLANES:
        samples = free[:: 1 + len(free) // _HYPOTHESES]
        votes = lie_on(centres[samples], normals[samples])
        best = (votes @ areas[free]).argmax()
        inside, normal = votes[best], normals[samples[best]]
        for _ in range(3):
            members = free[inside]
            centre = np.average(centres[members], axis=0, weights=areas[members])
            offsets, sides = centres[members] - centre, normals[members]
            # A row of patches has no plane of its own, so their normals count too.
            scatter = offsets.T @ offsets - _VOXEL**2 / 12 * sides.T @ sides
            fitted = np.linalg.eigh(scatter)[1][:, 0]
            if (grown := lie_on(centre, fitted)).sum() >= inside.sum():
                inside, normal = grown, fitted
        if areas[free[inside]].sum() < _LEAST_AREA:
            break
        sets.append((free[inside], normal))
        free = free[~inside]
    return sets


def _fit(indices: Array, points: Array, normal: Array, distances: Array) -> Plane | None:
    """To cells and not to splats, since a picture has many more of those than its wall."""
    sides = np.linalg.svd(normal[None])[2][1:]
    _, cell_of, counts = np.unique(
        _keys(points @ sides.T / _CELL), return_inverse=True, return_counts=True
    )
    if len(counts) < _FEWEST_CELLS:
        return None
    cells = np.column_stack([np.bincount(cell_of, column) / counts for column in points.T])
    roughest = min(_ROUGHEST[0] * max(float(np.median(distances)), 1) ** 2, _ROUGHEST[1])
    heights = _consensus(cells, roughest / 3)
    for _ in range(4):
        # From the nearest quarter, so that a second surface just above does not widen it.
        deviation = 3.14 * float(np.quantile(np.abs(heights), 0.25))
        tolerance = min(max(_DEVIATIONS * deviation, _LEAST_TOLERANCE), roughest)
        weights = np.maximum(1 - (heights / tolerance) ** 2, 1e-3) ** 2  # Tukey's
        centre = weights @ cells / weights.sum()
        axes = np.linalg.eigh(((cells - centre).T * weights) @ (cells - centre))[1].T
        heights = (cells - centre) @ axes[0]
    level = np.abs(heights) < tolerance
    if level.sum() < max(_FEWEST_CELLS, len(level) / 2):
        return None
    # A cell at the foot of a thin object holds some of its splats too.
    lifts = np.abs((points - centre) @ axes[0])
    noise = max(_DEVIATIONS * 1.48 * float(np.median(lifts[level[cell_of]])), tolerance)
    members = indices[level[cell_of] & (lifts < noise)]
    return Plane(centre, axes, cells[level], tolerance, members)


def _consensus(cells: Array, tolerance: float) -> Array:
    """The cells' heights over the plane through three of them that most are near."""
    a, b, c = cells[np.random.default_rng(0).integers(len(cells), size=(3, 128))]
    normals = np.cross(b - a, c - a)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    heights = (normals @ cells.T - (normals * a).sum(axis=1, keepdims=True)) / (lengths + 1e-12)
    costs = np.minimum(np.abs(heights), tolerance).sum(axis=1)
    best = np.where(lengths[:, 0] > 0, costs, np.inf).argmin()
    return heights[best]


def _keys(cells: Array) -> Array:
    """One integer for each row (N, 2 or 3), the same for all rows in a unit cell."""
    return np.floor(cells).astype(np.int64) @ (1 << 21 * np.arange(cells.shape[1]))
