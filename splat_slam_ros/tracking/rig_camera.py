"""One camera of a rig: its tracker, and how its last frame went."""

from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.sensors.odometer import LONGEST_GAP
from splat_slam_ros.tracking.rig_state import RigState
from splat_slam_ros.tracking.tracker import Tracker

# A camera needs no guide once its images have held the pose for this many frames in a row.
_STEADY_FRAMES = 8


@dataclass(frozen=True, eq=False)
class LastFrame:
    own: RigState  # the camera's own pose, as its tracker has it
    rig_odom_from_camera: Pose  # where the rig took the camera to be
    firm_frames: int  # in a row, in which the images held every direction of the pose


class RigCamera:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.first_from_camera: Pose = np.eye(4)
        self.last: LastFrame | None = None

    @property
    def is_steady(self) -> bool:
        return self.last is not None and self.last.firm_frames >= _STEADY_FRAMES

    def mount(self, first_from_camera: Pose) -> None:
        self.first_from_camera = first_from_camera

    def silence(self, stamp_ns: int) -> float:
        """Seconds between that stamp and the last frame's."""
        if self.last is None:
            return np.inf
        return abs(stamp_ns - self.last.own.estimate.stamp_ns) / SECOND_NS

    def is_firm(self, stamp_ns: int) -> bool:
        return bool(self.last and self.last.firm_frames and self.silence(stamp_ns) <= LONGEST_GAP)

    def rank(self, stamp_ns: int) -> tuple[bool, ...]:
        """The highest is the best to take the rig's pose from."""
        if self.last is None or self.silence(stamp_ns) > LONGEST_GAP:
            return ()
        is_placed = not self.tracker.is_searching
        is_in_map = is_placed and self.last.own.estimate.map_from_camera is not None
        return is_in_map, is_placed, self.is_firm(stamp_ns)

    def rig_odom_after(self, own: RigState) -> Pose | None:
        """rig_odom_from_camera, by this camera's step from its last frame to that one."""
        if self.last is None:
            return None
        step = se3.inverse(self.last.own.odom_from_camera) @ own.odom_from_camera
        return se3.orthonormalized(self.last.rig_odom_from_camera @ step)

    def note(self, own: RigState, is_firm: bool) -> None:
        firm_frames = (self.last.firm_frames if self.last else 0) + 1 if is_firm else 0
        self.last = LastFrame(own, own.odom_from_camera, firm_frames)

    def place(self, rig: RigState) -> None:
        """Where the rig was at the frame that was noted last."""
        assert self.last is not None
        odom = rig.odom_from_camera @ self.first_from_camera
        self.last = replace(self.last, rig_odom_from_camera=odom)
