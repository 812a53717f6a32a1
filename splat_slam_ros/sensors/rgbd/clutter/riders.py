"""Finds what rides with the camera: the robot's own deck or arm, and dirt on the lens.

Such a thing keeps its pixels while the rest of the image goes by. That needs no pose, which is as
well, since a deck can hold the pose still from the first frame on.
"""

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.sensors.rgbd.clutter.cells import Cells, closed, opened, square, widened

_ROBOT_REACH = 1.0  # metres from the camera
_WINDOW = (5, 5)  # cells over which two looks are compared
_LEAST_CONTRAST = 2.0  # grey levels
# The energy of the difference between two looks, as a share of their own.
_SAME, _CHANGED = 0.08, 0.3
# An edge that runs along the motion looks the same too. A corner has this share of slope across.
_CORNER = 0.12
# The world has gone by once this share of its texture has changed, in this share of the image.
_GONE_BY, _LEAST_WORLD = 0.6, 0.1
_SAME_DEPTH, _DEPTH_EDGE = 0.02, 0.15  # shares of the depth
_FAR_BEHIND = 1.5  # times a part's own depth
# A part of the robot fills this share of the image, and this share of it shows that it rides.
_LEAST_PART, _LEAST_PROOF = 0.01, 0.1
# Dirt has stayed so many times while the scene behind it moved by so many cells.
_DIRT_LOOKS, _DIRT_FLOW = 3, 1.5
_LEAST_DIRT = 10  # cells; a speck shows in a whole window of them, and a few stay by chance


class Riders:
    """For one camera. Its cells are of images as they were taken, with no motion undone."""

    def __init__(self) -> None:
        self.proven: Array | None = None
        self.mask: Array | None = None  # with what is only suspected
        self._then: Cells | None = None
        self._then_from_camera: Pose = np.eye(4)
        self._body = self._suspects = self._stays = np.zeros(0)

    @property
    def share(self) -> float:
        return 0.0 if self.mask is None else float(self.mask.mean())

    def follow(self, previous_from_camera: Pose) -> None:
        """Takes each frame's motion, after any look at it."""
        self._then_from_camera = self._then_from_camera @ previous_from_camera

    def look(self, now: Cells, previous_from_camera: Pose, movers: Array | None) -> None:
        then, back = self._then, se3.inverse(previous_from_camera)
        if then is None or then.camera != now.camera:
            self._then, self._then_from_camera, self.mask = now, back, None
            self.proven, self._suspects = None, np.zeros(now.depth.shape, bool)
            self._body, self._stays = (
                np.zeros(now.depth.shape, bool),
                np.zeros(now.depth.shape, int),
            )
            return
        same, changed, textured = _compared(then.brightness, now.brightness)
        same_depth = np.abs(now.depth - then.depth) <= _SAME_DEPTH * now.depth
        then_from_now = self._then_from_camera @ previous_from_camera
        # What has no depth may be too near or too far, and what is far goes by only in a turn.
        has_turned = se3.angle(then_from_now) * now.camera.fx > 2 * _DIRT_FLOW
        near = same_depth & now.valid & (now.depth < _ROBOT_REACH)
        near &= (now.depth > 0) | self._body | has_turned
        world = textured & (now.depth > 0) & ~(near & ~changed)
        if movers is not None:
            world &= ~widened(movers, 2)
        if world.mean() > _LEAST_WORLD and changed[world].mean() > _GONE_BY:
            same &= _corners(now.brightness) & now.valid
            sight = now.seen_from(now.camera, then_from_now)
            there = sight.sample(then.depth)
            misplaced = (there > 0) & (np.abs(there - sight.depth) > sight.tolerance)
            self._body, self._suspects = _parts(
                now.depth, near, same | self._body, misplaced, changed
            )
            rows, columns = np.indices(now.depth.shape)
            flows = (np.hypot(sight.x - columns, sight.y - rows) > _DIRT_FLOW) & (now.depth > 0)
            self._stays = np.clip(self._stays + (same & flows) - changed, 0, 2 * _DIRT_LOOKS)
            self._then, self._then_from_camera = now, back
        else:
            self._body, self._suspects = (
                opened(each & same_depth) for each in (self._body, self._suspects)
            )
        dirt = self._stays >= _DIRT_LOOKS
        mask = widened(self._body | (dirt & (dirt.sum() >= _LEAST_DIRT)), 1)
        self.proven = mask if mask.any() else None
        self.mask = mask | widened(self._suspects) if self._suspects.any() else self.proven


def _compared(then: Array, now: Array) -> tuple[Array, Array, Array]:
    """Which cells have texture that has stayed, have texture that has not, and have any."""
    first, second = (image - cv2.blur(image, _WINDOW) for image in (then, now))
    own, other, both = (
        cv2.blur(a * b, _WINDOW) for a, b in ((first, first), (second, second), (first, second))
    )
    textured = own + other > 2 * _LEAST_CONTRAST**2
    # One less their correlation, which a change of exposure leaves as it is.
    difference = 1 - both / np.sqrt(np.abs(own * other) + 1e-6)
    return textured & (difference < _SAME), textured & (difference > _CHANGED), textured


def _corners(image: Array) -> Array:
    larger, smaller, *_ = cv2.split(cv2.cornerEigenValsAndVecs(image, _WINDOW[0], 3))
    return np.asarray(smaller > _CORNER * larger)


def _parts(
    depth: Array, near: Array, proof: Array, misplaced: Array, changed: Array
) -> tuple[Array, Array]:
    """The surfaces that ride as a whole, and those that may.

    A plain one proves nothing while it holds the pose still. But unlike the floor or a wall, it
    has an outline, behind which the world goes by.
    """
    smooth = cv2.morphologyEx(depth, cv2.MORPH_GRADIENT, square(3)) <= _DEPTH_EDGE * depth
    count, labels = cv2.connectedComponents(opened(near & smooth).view(np.uint8), connectivity=4)
    outline = cv2.dilate(depth, square(7)) > _FAR_BEHIND * depth
    size, proven, refuted, outlined, moved = (
        np.bincount(labels[mask], minlength=count)
        for mask in (labels > 0, proof, changed & ~outline, outline, misplaced)
    )
    is_part = size > 0
    rides = is_part & (proven > _LEAST_PROOF * size) & (proven > 2 * refuted)
    may_ride = is_part & (outlined > _LEAST_PROOF * size) & (refuted < _LEAST_PROOF * size)
    rides |= may_ride & (moved > outlined / 3)
    textured = near & widened(proof & near) & ~changed
    return _attached(near, rides[labels] | textured), _attached(near, may_ride[labels])


def _attached(near: Array, mask: Array) -> Array:
    """With its rims and gaps. A part of the robot is not small, and reaches the image's border."""
    count, labels = cv2.connectedComponents(closed(widened(opened(mask)) & near, 5).view(np.uint8))
    border = np.ones(mask.shape, bool)
    border[3:-3, 3:-3] = False
    size, outer = (np.bincount(labels[each], minlength=count) for each in (labels > 0, border))
    return np.asarray(((size > _LEAST_PART * mask.size) & (outer > 0))[labels])
