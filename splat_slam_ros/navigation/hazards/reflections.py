"""Tells a mirror image in a glossy floor from a drop. Both are measured below the ground."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.navigation.hazards.floor_view import FloorView, grown, summed

_NEIGHBOURHOOD = 31  # pixels that are judged together
_FEW = 25  # pixels of an outline are too few to judge it by
# A reflection's depth agrees with its source's within this share.
_AGREEMENT = 0.1
# An outline is an edge if its contrast is this many times that of the floor beside it.
_EDGE_CONTRAST = 1.4
_MOSTLY = 0.8
_PLAIN = 1.5  # grey levels of contrast, below which a floor has no pattern


def reflections(view: FloorView, sunken: Array) -> Array:
    """The sunken pixels that mirror something, and whose outline does not show in colour."""
    confirmed, refuted = (summed(each & sunken, _NEIGHBOURHOOD) for each in _sources(view))
    contrast = cv2.morphologyEx(view.sighting.grey(), cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    # A wall's foot is at the ground's level too, and always shows an edge.
    floor = view.on_ground & ~grown(view.raised, 4)
    outline = (sunken & grown(floor, 1)) | (floor & grown(sunken, 1))
    beside = floor & grown(sunken, 5) & ~grown(sunken, 2)
    count, patch = cv2.connectedComponents(grown(view.sunken, 5).view(np.uint8))

    def mean_contrast(pixels: Array) -> tuple[Array, Array]:
        """For each patch, and of how many pixels."""
        sizes = np.bincount(patch[pixels], minlength=count)
        return np.bincount(patch[pixels], contrast[pixels], count) / np.maximum(sizes, 1), sizes

    (on_outline, length), (on_floor, area) = mean_contrast(outline), mean_contrast(beside)
    has_outline = np.minimum(length, area) > _FEW
    has_edge = has_outline & (on_outline > _EDGE_CONTRAST * on_floor + _PLAIN)
    # A patch that parallax has shown to be partly floor is outlined by the floor's own pattern.
    whole, left = (np.bincount(patch[each], minlength=count) for each in (view.sunken, sunken))
    has_edge &= left > _MOSTLY * whole
    # With no pattern to carry on across the outline, colour says nothing.
    is_plain = (has_outline & (on_floor < _PLAIN))[patch] & (confirmed < 1)
    return sunken & ~is_plain & ~has_edge[patch] & (3 * refuted <= confirmed + _NEIGHBOURHOOD)


def _sources(view: FloorView) -> tuple[Array, Array]:
    """Whether a surface was seen where each point's mirror image lies, and whether air was."""
    image = view.sighting.image
    mirrored = view.directions * image.depth
    mirrored[2] = 2 * view.level - mirrored[2]
    turn = view.sighting.map_from_camera[:3, :3].T.astype(np.float32)
    mirrored = (turn @ mirrored.reshape(3, -1)).reshape(mirrored.shape)
    column, row, inside = image.pixels_of(mirrored)
    measured = cv2.remap(image.depth, column, row, cv2.INTER_NEAREST)
    behind, depth = measured - mirrored[2], mirrored[2]
    margin = depth * (_AGREEMENT + 3 * image.noise * depth)
    inside &= measured > 0
    return inside & (np.abs(behind) <= margin), inside & (behind > margin)
