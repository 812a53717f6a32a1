"""Keeps scan odometry from drifting off a part of the map that it is not adding to.

There no new keyframe makes a loop edge, so the loop closer is asked where the scans lie.
"""

from collections import deque

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import MAIN_PIECE, PlaceMatch
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.tracking.placement import Placement

_PERIOD_NS = 1_000_000_000
_AWAITED = 8
# An answer that is farther from the tracked pose (metres, radians) is of a place that looks alike.
_MOST_DRIFT = (3.0, 0.1)


class DriftCheck:
    def __init__(self, poses: KeyframePoses) -> None:
        self._poses = poses
        self._asked: deque[tuple[int, Pose]] = deque(maxlen=_AWAITED)  # with odom_from_camera
        self._keyframe = -1

    def should_ask(self, stamp_ns: int, keyframe: int, odom_from_camera: Pose) -> bool:
        """True now and then, once the camera has moved on to an earlier keyframe."""
        if keyframe in (self._keyframe, self._poses.newest):
            return False
        if self._poses.piece(keyframe) != MAIN_PIECE:
            return False
        if self._asked and abs(stamp_ns - self._asked[-1][0]) < _PERIOD_NS:
            return False
        self._keyframe = keyframe
        self._asked.append((stamp_ns, odom_from_camera))
        return True

    def corrected(
        self, placement: Placement, match: PlaceMatch, odom_from_reference: Pose
    ) -> Placement:
        then = dict(self._asked).get(match.stamp_ns)
        if then is None or self._poses.piece(match.keyframe) != self._poses.piece(
            placement.keyframe
        ):
            return placement
        pose = self._poses[match.keyframe] @ match.keyframe_from_camera
        pose = se3.inverse(self._poses[placement.keyframe]) @ pose
        pose = se3.orthonormalized(pose @ se3.inverse(then) @ odom_from_reference)
        drift = se3.inverse(placement.keyframe_from_reference) @ pose
        if not se3.is_within(drift, *_MOST_DRIFT):
            return placement
        return Placement(placement.keyframe, pose)
