"""Finds the first face that each pixel's ray meets.

A ray meets a convex face when it lies inside the planes through the camera and each edge. Those
tests, and the inverse depth of the hit, are linear in the pixel's coordinates, so each face is
solved exactly for whole rows of rays at once.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera

_NEAR = 0.02
_SLACK = 1e-3  # pixels; closes the cracks between neighbouring faces
_BLOCK = 8


@dataclass(frozen=True, eq=False)
class Hits:
    faces: Array  # (V,) the faces that may be in view
    weights: Array  # (V, 3, 3): pixel (x, y, 1) to the weights of corners 0, 1 and 3, over depth
    edges: Array  # (V, 4, 3): pixel (x, y, 1) to four values, all positive inside the face
    distances: Array  # (V,) from the camera to each face's plane
    slot: Array  # (H, W) int32 index into the above, -1 where the ray meets nothing
    inverse_depth: Array  # (H, W) float32


def cast(camera: Camera, corners: Array, faces: Array) -> Hits:
    """`corners` (F, 4, 3) are those of `faces`, in the camera's frame; all face the camera."""
    projected = corners @ camera.matrix.T
    boxes, nearest = _bounds(camera, projected)
    order = np.flatnonzero((boxes[:, 0] < boxes[:, 1]) & (boxes[:, 2] < boxes[:, 3]))
    order = order[np.argsort(-nearest[order], kind="stable")]
    projected, boxes, nearest = projected[order], boxes[order], nearest[order]

    edges = np.cross(np.roll(projected, -1, axis=1), projected)
    weights = np.stack([np.cross(projected[:, 3], projected[:, 1]), edges[:, 3], edges[:, 0]], 1)
    weights /= np.einsum("fi,fi->f", weights[:, 0], projected[:, 0])[:, None, None]
    planes = weights.sum(axis=1)
    hits = Hits(
        faces[order],
        weights,
        edges,
        1 / np.linalg.norm(planes @ camera.matrix, axis=1),
        np.full((camera.height, camera.width), -1, np.int32),
        np.zeros((camera.height, camera.width), np.float32),
    )
    large = _fills_its_box(projected, boxes)
    _cast_large(hits, np.flatnonzero(large), boxes, planes, nearest)
    small = np.flatnonzero(~large)
    _cast_small(hits, small[nearest[small] > _farthest_in(hits, boxes[small])], boxes, planes)
    return hits


def _bounds(camera: Camera, projected: Array) -> tuple[Array, Array]:
    """Each face's pixel box (left, right, top, bottom) and its largest inverse depth."""
    start = np.ascontiguousarray(projected.transpose(2, 1, 0))  # (3, 4, F)
    end = np.roll(start, -1, axis=1)
    ahead = start[2] > _NEAR
    crosses = ahead != (end[2] > _NEAR)
    share = (_NEAR - start[2]) / np.where(crosses, end[2] - start[2], 1.0)
    points = np.concatenate([start, start + share * (end - start)], axis=1)
    valid = np.concatenate([ahead, crosses])
    inverse = np.where(valid, 1 / np.maximum(points[2], _NEAR), 0.0)
    sides = []
    for axis, size in enumerate((camera.width, camera.height)):
        pixels = points[axis] * inverse
        sides.append(np.ceil(np.where(valid, pixels, np.inf).min(axis=0) - _SLACK).clip(0, size))
        sides.append(np.ceil(np.where(valid, pixels, -np.inf).max(axis=0) + _SLACK).clip(0, size))
    return np.stack(sides, axis=1).astype(np.int64), inverse.max(axis=0)


def _fills_its_box(projected: Array, boxes: Array) -> Array:
    """Whether a pass over a face's whole box is cheaper than listing its pixels."""
    x, y = (projected[..., :2] / np.maximum(projected[..., 2:], _NEAR)).T
    area = np.abs((x[2] - x[0]) * (y[3] - y[1]) - (x[3] - x[1]) * (y[2] - y[0])) / 2
    box_area = (boxes[:, 1] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 2])
    return np.minimum(area, box_area) > 600 + box_area / 8


def _spans(hits: Hits, slots: Array, boxes: Array) -> tuple[Array, Array, Array, Array]:
    """For each row of each face: the face, the row, and the columns [first, last) inside it."""
    heights = boxes[slots, 3] - boxes[slots, 2]
    rows = _count_from(boxes[slots, 2], heights)
    first = np.repeat(boxes[slots, 0], heights).astype(float)
    last = np.repeat(boxes[slots, 1], heights).astype(float)
    for across, down, offset in hits.edges[slots].transpose(1, 2, 0):
        bounded = np.abs(across) > 1e-9 * np.abs(down)
        divisor = np.where(bounded, across, 1e-9 * np.abs(down) + 1e-30)
        offset = np.where((across == 0) & (down == 0), np.abs(offset) + 1, offset)
        crossing = np.repeat(-down / divisor, heights) * rows + np.repeat(
            -offset / divisor, heights
        )
        opens = np.repeat(divisor > 0, heights)
        first = np.where(opens, np.maximum(first, crossing - _SLACK), first)
        last = np.where(opens, last, np.minimum(last, crossing + _SLACK))
    width = hits.slot.shape[1]
    first, last = np.ceil(first.clip(0, width)), np.ceil(last.clip(0, width))
    return np.repeat(slots, heights), rows, first.astype(np.int16), last.astype(np.int16)


def _cast_large(hits: Hits, slots: Array, boxes: Array, planes: Array, nearest: Array) -> None:
    owners, rows, first, last = _spans(hits, slots, boxes)
    row_terms = (planes[owners, 1] * rows + planes[owners, 2]).astype(np.float32)[:, None]
    first, last = first[:, None], last[:, None]
    columns = np.arange(hits.slot.shape[1], dtype=np.int16)
    column_terms = (planes[slots, :1] * columns).astype(np.float32)
    end = 0
    for slot, terms, (left, right, top, bottom) in zip(
        slots.tolist(), column_terms, boxes[slots].tolist(), strict=True
    ):
        start, end = end, end + bottom - top
        known = hits.inverse_depth[top:bottom, left:right]
        if cv2.minMaxLoc(known)[0] > nearest[slot]:
            continue
        inverse_depth = row_terms[start:end] + terms[left:right]
        wins = inverse_depth > known
        wins &= columns[left:right] >= first[start:end]
        wins &= columns[left:right] < last[start:end]
        cv2.copyTo(inverse_depth, wins.view(np.uint8), known)
        np.copyto(hits.slot[top:bottom, left:right], slot, where=wins)


def _farthest_in(hits: Hits, boxes: Array) -> Array:
    """At most the smallest inverse depth found so far in each box."""
    block = np.ones((_BLOCK, _BLOCK), np.uint8)
    coarse = cv2.erode(hits.inverse_depth, block, anchor=(0, 0))[::_BLOCK, ::_BLOCK]
    left, right, top, bottom = boxes.T // _BLOCK
    needed = np.maximum(right - left, bottom - top)
    farthest = np.zeros(len(boxes), np.float32)
    for reach in (32, 16, 8, 4, 2):
        around = cv2.erode(coarse, np.ones((reach, reach), np.uint8), anchor=(0, 0))
        farthest = np.where(needed < reach, around[top, left], farthest)
    return farthest


def _cast_small(hits: Hits, slots: Array, boxes: Array, planes: Array) -> None:
    owners, rows, first, last = _spans(hits, slots, boxes)
    lengths = np.maximum(last - first, 0).astype(np.int64)
    columns = _count_from(first, lengths)
    row_terms = np.repeat(planes[owners, 1] * rows + planes[owners, 2], lengths)
    inverse_depth = (np.repeat(planes[owners, 0], lengths) * columns + row_terms).astype(np.float32)
    pixels = np.repeat(rows * hits.slot.shape[1], lengths) + columns
    owners = np.repeat(owners, lengths)
    known, slot = hits.inverse_depth.ravel(), hits.slot.ravel()
    # Several faces can claim one pixel. The last write stays, so the farthest go first.
    while (wins := np.flatnonzero(inverse_depth > known[pixels])).size:
        pixels, inverse_depth, owners = pixels[wins], inverse_depth[wins], owners[wins]
        known[pixels[::-1]], slot[pixels[::-1]] = inverse_depth[::-1], owners[::-1]


def _count_from(starts: Array, lengths: Array) -> Array:
    """The ranges [start, start + length), end to end."""
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
