"""Chooses the keyframe that textures each triangle: sharp, near, head-on, and as its neighbours."""

from collections.abc import Callable
from typing import Any

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.io.export import photographs
from splat_slam_ros.io.export.photographs import Photograph
from splat_slam_ros.io.map_renderer import MapRenderer

UNSEEN = -1
_CANDIDATES = 8
# What a neighbour's agreement is worth, as the logarithm of a factor in quality.
_SMOOTHNESS = 0.5
_SWEEPS = 12


def adjacency(faces: Array) -> Any:
    """A sparse matrix that is true for triangles which share a vertex."""
    from scipy.sparse import csr_matrix

    starts = np.arange(0, faces.size + 1, 3)
    corners = csr_matrix((np.ones(faces.size, bool), faces.flatten(), starts))
    return corners @ corners.T


def choose_views(
    renderer: MapRenderer, vertices: Array, faces: Array, on_view: Callable[[int], None]
) -> tuple[Array, Array]:
    """(F,) each triangle's keyframe, or UNSEEN; and (F,) the pixels a metre that it has there."""
    corners, neighbours = vertices[faces], adjacency(faces)
    centres = corners.mean(axis=1)
    # A scanned surface is rough, and its triangles' own normals would favour views at random.
    normals = neighbours @ np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-20)
    edge = float(np.median(np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)))
    views = np.full((len(faces), _CANDIDATES), UNSEEN)
    merits, densities = np.full(views.shape, -np.inf), np.zeros(views.shape)
    for done, keyframe in enumerate(photographs.photographed_keyframes(renderer.atlas), 1):
        photo = photographs.photograph(renderer, keyframe)
        pixels, depths = photo.project(vertices)
        is_inside = photo.contains(pixels) & (depths > 0)
        seen = np.flatnonzero(is_inside[faces].all(axis=1))
        pixels, depths = photo.project(centres[seen])
        is_shown = photo.shows(pixels, depths, slack=edge)
        seen, pixels, depths = seen[is_shown], pixels[is_shown], depths[is_shown]
        merit = _merits(photo, centres[seen], normals[seen], pixels, depths)
        worst = merits[seen].argmin(axis=1)
        is_better = merit > merits[seen, worst]
        place = seen[is_better], worst[is_better]
        views[place], merits[place] = keyframe, merit[is_better]
        densities[place] = photo.camera.fx / depths[is_better]
        on_view(done)
    chosen = np.arange(len(faces)), _smoothed_choice(views, merits, neighbours)
    return views[chosen], densities[chosen]


def _merits(
    photo: Photograph, points: Array, normals: Array, pixels: Array, depths: Array
) -> Array:
    """The logarithm of the sharp pixels on a square metre, less towards the image's dark rim."""
    camera, towards = photo.camera, photo.map_from_camera[:3, 3] - points
    facing = np.einsum("ni,ni->n", towards, normals) / np.linalg.norm(towards, axis=1)
    off_centre = np.abs(2 * pixels / (camera.width, camera.height) - 1).max(axis=1, initial=0)
    detail = max(photographs.sharpness(photo.color), 1e-3) * camera.fx / depths
    return np.log(detail**2 * np.maximum(facing, 0.02) * (1.05 - off_centre**4))


def _smoothed_choice(views: Array, merits: Array, neighbours: Any) -> Array:
    """Iterated conditional modes, on a third of the triangles at a time so that none oscillate."""
    from scipy.sparse import csr_matrix

    count, choice = len(views), merits.argmax(axis=1)
    thirds = np.array_split(np.random.default_rng(0).permutation(count), 3)
    groups = [(third, neighbours[third].astype(np.float32)) for third in thirds if len(third)]
    for third, around in groups * _SWEEPS:
        current = views[np.arange(count), choice] - UNSEEN
        shape = (count, int(views.max()) + 1 - UNSEEN)
        votes = around @ csr_matrix((np.ones(count), current, np.arange(count + 1)), shape)
        rows = np.repeat(np.arange(len(third)), _CANDIDATES)
        support = np.asarray(votes[rows, (views[third] - UNSEEN).ravel()]).reshape(-1, _CANDIDATES)
        choice[third] = (merits[third] + _SMOOTHNESS * support).argmax(axis=1)
    return choice
