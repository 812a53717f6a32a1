"""Which way is up, and at which heights level surfaces lie."""

import math
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.navigation.floor.flat_patches import Patches

# Normals within this angle count as parallel.
_PARALLEL = math.cos(math.radians(10))
# Up is looked for this near to the guess. Any farther, and a wall could pass for the floor.
_SEARCH = math.cos(math.radians(55))
_CANDIDATES = 48
_THICKNESS = 0.05  # metres to either side of a surface
_FEWEST_PATCHES = 6
_MOST_SURFACES = 5


@dataclass(frozen=True, eq=False)
class LevelSurface:
    members: Array  # indices of its patches
    area: float  # square metres, with what several keyframes saw counted once


def find_up(patches: Patches, guess: Array) -> Array | None:
    """The normal that most area shares or is square to, among those near the guess."""
    candidates = patches.normals[patches.normals @ guess > _SEARCH]
    if len(candidates) < _FEWEST_PATCHES:
        return None
    candidates = candidates[:: 1 + len(candidates) // _CANDIDATES]
    flat = patches.normals.any(axis=1)
    normals, areas = patches.normals[flat], patches.areas[flat]
    cosines = np.abs(candidates @ normals.T)
    support = (cosines > _PARALLEL) @ areas + 0.5 * ((cosines < 0.1) @ areas)
    up = candidates[np.argmax(support * (candidates @ guess) ** 2)]
    for _ in range(2):
        up = (areas * (normals @ up > _PARALLEL)) @ normals
        up /= np.linalg.norm(up)
    return np.asarray(up)


def find_surfaces(patches: Patches, up: Array, size: float) -> list[LevelSurface]:
    """Those that face up, the largest first. `size` is that of the patches' voxels."""
    left = np.flatnonzero(patches.normals @ up > _PARALLEL)
    left = left[np.argsort(patches.centres[left] @ up)]
    surfaces: list[LevelSurface] = []
    while len(left) and len(surfaces) < _MOST_SURFACES:
        heights = patches.centres[left] @ up
        ends = np.searchsorted(heights, heights + 2 * _THICKNESS)
        first = int(np.argmax(ends - np.arange(len(ends))))
        members = left[first : ends[first]]
        if len(members) < _FEWEST_PATCHES:
            break
        surfaces.append(LevelSurface(members, _area(patches, members, up, size)))
        left = left[np.abs(heights - heights[(first + ends[first]) // 2]) > 3 * _THICKNESS]
    return surfaces


def fitted_up(patches: Patches, surfaces: list[LevelSurface], up: Array) -> Array:
    """The normal of parallel planes through the surfaces, which is surer than the patches' own."""
    scatter = np.zeros((3, 3))
    for surface in surfaces:
        offsets = patches.centres[surface.members] - patches.centres[surface.members].mean(axis=0)
        normals = patches.normals[surface.members]
        scatter += offsets.T @ offsets
        # The patches' own extent holds the fit where their centres lie along a line.
        extent = patches.areas[surface.members] / 12
        scatter += extent.sum() * np.eye(3) - (normals.T * extent) @ normals
    normal = np.linalg.eigh(scatter)[1][:, 0]
    return np.asarray(normal * np.sign(normal @ up))


def _area(patches: Patches, members: Array, up: Array, size: float) -> float:
    across = np.linalg.svd(up[None])[2][1:]
    x, y = np.floor(across @ patches.centres[members].T / size).astype(np.int64)
    covered = len(np.unique((x << 32) + y)) * size**2
    return min(covered, float(patches.areas[members].sum()))
