"""Finds people and other things that move, with no model of what they look like.

A thing gives itself away by standing in space that was seen empty. From then on it is followed
from frame to frame, also where nothing is known of the space, until it has stood still.
"""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.sensors.odometer import velocity_of
from splat_slam_ros.sensors.rgbd.clutter.cells import (
    Cells,
    Sight,
    closed,
    opened,
    share_around,
    square,
    widened,
)

# A smaller share of the image may be a fault of the sensor, and cannot drag the pose.
_LEAST_SHARE = 0.01
# Between two frames a thing moves by up to so many cells, and so many metres in depth.
_REACH, _DEPTH_REACH = 4, 0.12
# A thing has come to rest once this share of it is as it was so many seconds before.
_RESTING_SHARE, _RESTING_SECONDS = 0.85, 0.6
# A plain part of a thing shows no change, and goes with those up to so many cells away that do.
_THING_CELLS = 6
_KEPT_EVERY = 0.2  # seconds
_CHANGED_SHARE = 0.4
# A rolling shutter, and the time between colour and depth, shift edges by this much of the motion.
_SMEAR_SECONDS = 0.03


@dataclass(frozen=True, eq=False)
class _Past:
    cells: Cells
    pose: Pose  # in a frame of this object's own
    seconds: float

    def seen_from(self, other: "_Past") -> Sight:
        return self.cells.seen_from(other.cells.camera, se3.inverse(other.pose) @ self.pose)


class Movers:
    """For one camera."""

    def __init__(self) -> None:
        self.mask: Array | None = None  # of the last frame's cells
        self._last: _Past | None = None
        self._doubted = 0.0  # when the reference may last have taken in a mover
        self._earlier: deque[_Past] = deque(maxlen=round(_RESTING_SECONDS / _KEPT_EVERY) + 1)

    def forget_poses(self) -> None:
        """For when a thing has dragged them."""
        self._earlier.clear()
        self._doubted = self._last.seconds if self._last else 0.0

    def expected(self, cells: Cells, previous_from_camera: Pose) -> Array | None:
        """Where the last frame's movers may be in the next."""
        if self.mask is None or self._last is None:
            return None
        return self._near_movers(cells.seen_from(self._last.cells.camera, previous_from_camera))

    def follow(
        self,
        cells: Cells,
        place: tuple[Cells, Pose] | None,
        previous_from_camera: Pose,
        seconds: float,
        known: Array | None = None,
    ) -> Array | None:
        """Takes each frame, and gives the mask of what moves in it.

        `place` is the reference and the frame's pose in it, if any. `known` cells surely move.
        """
        last = self._last or _Past(cells, np.eye(4), 0.0)
        now = _Past(cells, last.pose @ previous_from_camera, last.seconds + seconds)
        moving = confirmed = np.zeros(cells.depth.shape, bool)
        if place is not None:
            smear = _SMEAR_SECONDS * float(
                np.linalg.norm(velocity_of(previous_from_camera, seconds))
            )
            sight = cells.seen_from(place[0].camera, place[1])
            moving = opened(
                sight.in_front_of(place[0], 1 + min(int(smear * cells.camera.fx), _REACH))
            )
        if known is not None:
            moving = moving | known
        if self.mask is not None or moving.mean() > _LEAST_SHARE:
            if place is not None:
                confirmed = opened(closed(sight.compared_with(place[0])[1]), 5)
            moving = self._whole_things(moving, confirmed, now, last)
        self.mask = moving if moving.mean() > _LEAST_SHARE else None
        self._last = now
        if not self._earlier or now.seconds - self._earlier[-1].seconds >= _KEPT_EVERY:
            self._earlier.append(now)
        return self.mask

    def _whole_things(self, moving: Array, confirmed: Array, now: _Past, last: _Past) -> Array:
        changed, resting = self._history(now, last)
        confirmed = confirmed & ~widened(changed)
        resting = resting | (confirmed & (now.seconds - self._doubted > _RESTING_SECONDS))
        if self.mask is not None:
            before = now.seen_from(last)
            # It spreads only to what has changed or is new, or it would creep along the floor.
            follows = share_around(changed, 5) > _CHANGED_SHARE
            follows |= (before.sample((~widened(self.mask)).view(np.uint8)) == 0) & ~resting
            follows |= (before.sample(self.mask.view(np.uint8)) > 0) & widened(
                changed, _THING_CELLS
            )
            moving = opened(closed(moving | (self._near_movers(before) & follows)))
        count, surfaces = now.cells.surfaces
        sizes, on = (
            np.bincount(surfaces[mask], minlength=count) for mask in (surfaces >= 0, moving)
        )
        moving = moving | (
            widened((on > _CHANGED_SHARE * sizes)[surfaces] & (surfaces > 0)) & ~resting
        )
        count, things = cv2.connectedComponents(moving.view(np.uint8))
        sizes, at_rest = (np.bincount(things[mask], minlength=count) for mask in (moving, resting))
        return np.asarray((at_rest < _RESTING_SHARE * sizes)[things])

    def _history(self, now: _Past, last: _Past) -> tuple[Array, Array]:
        """Which cells differ from the oldest look at them, and which are as they were long ago."""
        unjudged = now.cells.depth > 0
        changed, resting = np.zeros((2, *unjudged.shape), bool)
        for past in dict.fromkeys([*list(self._earlier)[::2], last]):
            known, same = now.seen_from(past).compared_with(past.cells)
            changed |= unjudged & known & ~same
            if now.seconds - past.seconds >= _KEPT_EVERY:
                resting |= unjudged & same
            unjudged &= ~known
        return opened(changed, 2), closed(resting)

    def _near_movers(self, before: Sight) -> Array:
        assert self._last is not None and self.mask is not None
        depth, window = self._last.cells.depth, square(2 * _REACH + 1)
        on = self.mask & (depth > 0)
        farthest = before.sample_nearby(cv2.dilate(depth * on, window))
        nearest = before.sample_nearby(cv2.erode(np.where(on, depth, np.float32(1e6)), window))
        is_near = (before.depth > nearest - _DEPTH_REACH) & (before.depth < farthest + _DEPTH_REACH)
        return np.asarray(is_near & (farthest > 0))
