"""Finds a thing that the pose has followed instead of the place.

A mover that was in view from the start has never stood in empty space, and it never will while it
drags the pose along. But then what lies behind it does not fit, and alone it gives another pose.
"""

from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.sensors.alignment import Alignment, Pyramid, align, free_directions
from splat_slam_ros.sensors.odometer import AlignedFrame
from splat_slam_ros.sensors.rgbd.clutter.cells import Cells, square, stretched, widened
from splat_slam_ros.sensors.view import View

# A thing that can drag the pose fills this share of the image, and leaves this share to tell by.
_LEAST_THING, _LEAST_REST = 0.08, 0.2
# It stands free: beside this share of it, the depth is so many times its own.
_LEAST_OUTLINE, _FAR_BEHIND = 0.04, 1.25
# With the right pose, the share of the brightness that is unexplained falls to this part in the
# background, and is this many times as large in the thing.
_BETTER, _WORSE = 0.7, 3.0
_ITERATIONS = 6


def dragging_thing(
    last: AlignedFrame, thumbnail: View, found: Alignment, start: Pose, prior: Array
) -> tuple[Array, Pose] | None:
    """Its cells, and reference_from_camera by the rest of the image, aligned from `start`."""
    cells = Cells(thumbnail)
    thing = _largest_in_front(cells)
    if thing is None:
        return None
    mask = stretched(thing, thumbnail.depth.shape)
    behind = ~widened(mask, 2)
    if np.mean(behind & (thumbnail.depth > 0)) < _LEAST_REST:
        return None
    reference, rest = last.reference.pyramid, _only(thumbnail, behind)
    other = align(reference, rest, start, last.exposure, prior=prior, iterations=_ITERATIONS)

    def misfit(part: Pyramid, at: Alignment) -> float:
        return (
            1.001
            - align(reference, part, at.reference_from_moving, at.exposure, iterations=0).score
        )

    if 1.001 - other.score > _BETTER * misfit(rest, found):
        return None
    part = _only(thumbnail, mask)
    if misfit(part, other) < _WORSE * max(misfit(part, found), 1.001 - other.score):
        return None
    return (
        None
        if free_directions(reference, rest, other).size
        else (thing, other.reference_from_moving)
    )


def _largest_in_front(cells: Cells) -> Array | None:
    count, labels = cells.surfaces
    outline = cv2.dilate(cells.depth, square(7)) > _FAR_BEHIND * cells.depth
    sizes, outlined = (np.bincount(labels[mask], minlength=count) for mask in (labels > 0, outline))
    sizes[outlined < _LEAST_OUTLINE * sizes] = 0
    largest = int(sizes.argmax())
    return widened(labels == largest) if sizes[largest] > _LEAST_THING * labels.size else None


def _only(view: View, mask: Array) -> Pyramid:
    return Pyramid(replace(view, valid=view.valid & mask))
