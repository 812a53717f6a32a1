"""Asks for a keyframe when the scene has changed, even though the camera has not moved."""

import math

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.sensors.sight_lines import LEAST_SHARE, exposed, unseen_pixels
from splat_slam_ros.sensors.view import View

_CHECK_EVERY_NS = 250_000_000
# Something new is mapped once it has kept within this share of the image for this long.
_STILL, _STILL_FOR_NS = 0.05, 1_000_000_000
# The wait between two requests. It doubles while they do not help, as in front of a mirror.
_FIRST_WAIT_NS = 500_000_000


class SceneChange:
    """All poses are in the tracker's `odom`, which no correction moves."""

    def __init__(self) -> None:
        self.forget()
        self._checked_ns: int | None = None
        self._asked_ns: int | None = None
        self._wait_ns = _FIRST_WAIT_NS
        self._was_missing = False
        self._newcomer: tuple[int, Array] | None = None  # since when, and where in the image

    def forget(self) -> None:
        self._map: tuple[View, Pose] | None = None
        self._keyframe: tuple[View, Pose] | None = None

    def note_map(self, drawn: View, exposure: Exposure, pose: Pose) -> None:
        self._map = exposed(drawn, exposure), pose

    def note_keyframe(self, stamp_ns: int, view: View, pose: Pose) -> None:
        """The occupancy grid holds all that it shows, also what the splats leave out."""
        self._keyframe, self._checked_ns, self._was_missing = (view, pose), stamp_ns, False

    def is_due(self, stamp_ns: int, view: View, pose: Pose) -> bool:
        """Takes each aligned frame."""
        reference = self._map or self._keyframe
        if reference is None or _is_within(stamp_ns, self._checked_ns, _CHECK_EVERY_NS):
            return False
        self._checked_ns = stamp_ns
        missing = any(
            unseen_pixels(view, se3.inverse(pose) @ known[1], known[0]).mean() >= LEAST_SHARE
            for known in (self._map, self._keyframe)
            if known
        )
        gone, self._was_missing = missing and self._was_missing, missing
        drawn, drawn_at = reference
        settled = self._has_settled(
            stamp_ns, unseen_pixels(drawn, se3.inverse(drawn_at) @ pose, view)
        )
        if not missing and self._newcomer is None:
            self._wait_ns = _FIRST_WAIT_NS
        if not (gone or settled) or _is_within(stamp_ns, self._asked_ns, self._wait_ns):
            return False
        self._asked_ns, self._wait_ns = stamp_ns, 2 * self._wait_ns
        return True

    def _has_settled(self, stamp_ns: int, new: Array) -> bool:
        if new.mean() < LEAST_SHARE:
            self._newcomer = None
            return False
        place = np.median(np.argwhere(new), axis=0) / new.shape[1]
        if self._newcomer is None or math.dist(place, self._newcomer[1]) > _STILL:
            self._newcomer = stamp_ns, place
        return not _is_within(stamp_ns, self._newcomer[0], _STILL_FOR_NS)


def _is_within(stamp_ns: int, since_ns: int | None, duration_ns: int) -> bool:
    return since_ns is not None and 0 <= stamp_ns - since_ns < duration_ns
