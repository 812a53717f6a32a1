"""Projects splats onto the planes that they lie on (Manhattan 2DGS, equations 3.25 to 3.29)."""

from collections.abc import Iterator

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.planes.detection import Plane, find_planes
from splat_slam_ros.mapping.planes.manhattan import find_axes, snapped
from splat_slam_ros.render.layout import LOG_SCALE, POSITION, ROTATION

_FEWEST_SPLATS = 500
# Planes are sought within this many metres of a keyframe. Farther, drift would bend them.
_REACH = 6.0
_LEAST_SLANT = 0.3  # cosine of a line of sight along which a splat may still slide
# The hinge: the extent that is free, as a share of the distance from the camera, and its weight.
_FREE_EXTENT, _HINGE = 0.03, 0.5


def flatten_map(atlas: Atlas, *, manhattan: bool) -> Iterator[None]:
    """All of it, a neighbourhood at a time."""
    poses = atlas.poses
    left = np.array(list(poses.nodes))
    while len(left):
        keyframe = int(left[0])
        flatten(atlas, rows_around(atlas, keyframe), manhattan=manhattan)
        apart = np.linalg.norm((poses.stack(left.tolist()) - poses[keyframe])[:, :3, 3], axis=1)
        pieces = np.array([poses.piece(key) for key in left.tolist()])
        left = left[(apart > _REACH / 2) | (pieces != poses.piece(keyframe))]
        yield


def rows_around(atlas: Atlas, keyframe: int) -> Array:
    """Earlier row numbers are void, since blocks may be paged out."""
    store, position = atlas.splats, atlas.poses[keyframe][:3, 3]
    submaps = atlas.poses.submaps(atlas.poses.piece(keyframe))
    blocks = [b for b in store.blocks_near(position, _REACH) if store.blocks[b].submap in submaps]
    return store.rows(store.hold(blocks, position))


def flatten(atlas: Atlas, rows: Array, *, manhattan: bool) -> None:
    """With `manhattan`, planes snap to the room's axes, and their splats feel the hinge."""
    if len(rows) < _FEWEST_SPLATS:
        return
    store = atlas.splats
    params, state = store.params.take(rows, axis=0), store.state.take(rows)
    points, distances = params[:, POSITION], np.maximum(state["distance"], 0.1)
    normals = se3.rotation_from_quaternion(params[:, ROTATION])[..., 2]
    planes = find_planes(points, normals, distances)
    axes = find_axes(planes) if manhattan else None
    if axes is not None:
        planes = [snapped(plane, axes) for plane in planes]
    owners, owner_of = np.unique(state["keyframe"], return_inverse=True)
    eyes = atlas.poses.stack(owners.tolist())[:, :3, 3]
    plane_of = _associate(planes, normals)
    for number, plane in enumerate(planes):
        own = np.flatnonzero(plane_of == number)
        flat = _projected(params[own], normals[own], plane, eyes[owner_of[own]])
        if axes is not None:
            _apply_hinge(flat, plane.axes[1], _FREE_EXTENT * distances[own])
        store.params[rows[own]] = flat
    store.touch(rows[plane_of >= 0])


def _associate(planes: list[Plane], normals: Array) -> Array:
    """Each splat's plane, or -1. Of several, it takes the most parallel (equation 3.28)."""
    plane_of, best = np.full(len(normals), -1), np.zeros(len(normals))
    for number, plane in enumerate(planes):
        members = plane.members
        cosines = np.abs(normals[members] @ plane.normal)
        # The larger planes come first, and keep what a parallel one would take.
        better = cosines > best[members] + 0.1
        plane_of[members[better]], best[members[better]] = number, cosines[better]
    return plane_of


def _projected(params: Array, normals: Array, plane: Plane, eyes: Array) -> Array:
    """Depth errs along the line of sight, so a splat slides along it and keeps its pixel."""
    sights = params[:, POSITION] - eyes
    slants = (sights @ plane.normal)[:, None]
    steep = np.abs(slants) > _LEAST_SLANT * np.linalg.norm(sights, axis=1, keepdims=True)
    slides = np.where(steep, sights / np.where(steep, slants, 1), plane.normal)
    params[:, POSITION] -= slides * ((params[:, POSITION] - plane.centre) @ plane.normal)[:, None]
    cosines = (normals @ plane.normal)[:, None]
    turns = np.hstack([1 + np.abs(cosines), np.cross(normals, plane.normal) * np.sign(cosines)])
    turns /= np.linalg.norm(turns, axis=1, keepdims=True)
    params[:, ROTATION] = se3.quaternion_product(turns, params[:, ROTATION])
    return params


def _apply_hinge(params: Array, side: Array, free: Array) -> None:
    """One proximal step on max(0, extent - free)^2, for the extent along the plane's short side."""
    tangents = se3.rotation_from_quaternion(params[:, ROTATION])[..., :2]
    parts = (side @ tangents * np.exp(params[:, LOG_SCALE])) ** 2
    extents = np.sqrt(parts.sum(axis=1))
    shrunk = extents - np.maximum(extents - free, 0) * 2 * _HINGE / (1 + 2 * _HINGE)
    params[:, LOG_SCALE] += np.log(shrunk / extents)[:, None] * parts / extents[:, None] ** 2
