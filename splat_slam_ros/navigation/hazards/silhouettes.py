"""Finds things that hide the floor and give no depth, such as a black box."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.navigation.hazards.floor_view import FloorView, Sighting, grown

# Pixels on either side of an outline that are compared. A silhouette is at least this tall.
_REACH = 4
# Two colours differ if a channel does by this share of the brighter one, plus these grey levels.
_CONTRAST, _GRAIN = 0.25, 4.0
# An outline has left the floor if two views disagree on it by this many pixels.
_SLIP = 1.0
# With no second view, a silhouette within this many metres is taken to stand.
_NEAR = 2.0
# A flat patch cannot hide what stands behind it to this height, in metres.
_RAISED = 0.12


def silhouettes(
    view: FloorView, earlier: Sighting | None, blank: Array, floor: Array
) -> tuple[Array, Array]:
    """Points (2, N) along the front of what stands, and of what two views show to be flat."""
    up = view.sighting.map_from_camera[2, :2]
    turns = (2 * int(up[1] > 0)) if abs(up[1]) >= abs(up[0]) else (1 if up[0] > 0 else 3)

    def upward(image: Array) -> Array:
        """With rows that run from the robot outward."""
        return np.ascontiguousarray(np.rot90(image, turns)[::-1])

    blank, color = upward(blank), upward(view.sighting.image.color)
    is_foot = blank & upward(view.looks_down) & ~np.roll(blank, 1, axis=0)
    is_foot &= np.roll(upward(floor), 2, axis=0)
    for side in (-_REACH, _REACH):  # an upright outline is a thing's side, not its foot
        is_foot &= ~np.roll(blank, (_REACH + 1, side), axis=(0, 1))
    is_foot[: _REACH + 1] = is_foot[-2 * _REACH :] = False
    foot, column = np.nonzero(is_foot)
    if not len(foot):
        return np.zeros((2, 0), np.float32), np.zeros((2, 0), np.float32)
    _, labels = cv2.connectedComponents(grown(is_foot, _REACH).view(np.uint8))
    group = np.unique(labels[foot, column], return_inverse=True)[1]

    def average(values: Array) -> Array:
        """Over each stretch of outline, so that patterns and noise cancel."""
        return (np.bincount(group, values) / np.bincount(group))[group]

    own = color[foot + _REACH + 1, column].astype(np.float32)
    before = color[foot - 2, column].astype(np.float32)
    means = [np.column_stack([average(channel) for channel in each.T]) for each in (own, before)]
    rows = np.arange(len(blank))[:, None]
    ends = ~blank[:, column] | (_differ(color[:, column], own) & (rows > foot + _REACH))
    ends[-1] = True
    top = (ends & (rows > foot)).argmax(axis=0)
    shows = _differ(*means) & (top - foot > _REACH)
    shows &= np.bincount(group, shows)[group] > 1.5 * _REACH

    above = np.minimum(top + 1, len(blank) - 1)
    behind, slopes = upward(view.sighting.image.depth)[above, column], upward(view.directions[2])
    height = slopes[above, column] * behind - upward(view.level)[foot, column]
    hides_more = ((behind > 0) & (height > _RAISED)) | (slopes[top, column] > 0)
    # Near the horizon nothing slips. A flat patch would have to run out of range to get there.
    hides_more |= (behind <= 0) & ~upward(view.looks_down)[top, column]
    stands = average(hides_more) > 0.5
    x, y = (upward(axis * view.depth_at())[foot, column] for axis in view.directions[:2])
    compared = np.zeros(len(foot), bool)
    if earlier is not None:
        grey, warped, known = map(upward, _both_views(view, earlier))
        shades = average(grey[foot + 2, column]), average(grey[foot - 2, column])
        # An error in the pose moves both outlines alike. Only a thing's height parts them.
        now, then = (
            _width(image, *shades, top, column) + _width(image, *shades, foot, column)
            for image in (grey, warped)
        )
        # From farther away, a thing hides more of the floor.
        way = view.sighting.map_from_camera[:2, 3] - earlier.map_from_camera[:2, 3]
        approach = np.sign(way[0] * x + way[1] * y)
        seen_twice = known[top, column] & known[foot, column]
        compared = average(seen_twice) > 0.5
        stands |= compared & (average((approach * (then - now) > _SLIP) & seen_twice) > 0.5)
    stands |= ~compared & (np.hypot(x, y) < _NEAR)
    feet = np.stack([x, y])
    return feet[:, shows & stands], feet[:, shows & compared & ~stands]


def _differ(first: Array, second: Array) -> Array:
    brighter = np.maximum(first, second).max(axis=-1)
    return np.abs(first - second).max(axis=-1) > _CONTRAST * brighter + _GRAIN


def _both_views(view: FloorView, earlier: Sighting) -> tuple[Array, Array, Array]:
    """This view, the earlier one as it would look if all were floor, and where that is known."""
    column, row, known = view.seen_from(earlier, view.depth_at())
    grey, warped = view.sighting.grey(), cv2.remap(earlier.grey(), column, row, cv2.INTER_LINEAR)
    floor = known & view.on_ground
    gain = (grey[floor].sum() + 1) / (warped[floor].sum() + 1)
    return grey, warped * gain, known


def _width(grey: Array, own: Array, other: Array, row: Array, column: Array) -> Array:
    """How many of the pixels across an outline have the silhouette's grey, in fractions."""
    rows = (row + np.arange(-_REACH, _REACH + 1)[:, None]).clip(0, len(grey) - 1)
    # It saturates early, so that the floor's pattern does not count.
    unlike = np.abs(grey[rows, column] - own) / (0.6 * np.abs(other - own) + _GRAIN)
    return (1 - unlike.clip(0, 1)).sum(axis=0)
