"""Chooses keyframes (2DGS-SLAM, section III-D), and numbers them."""

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import (
    MAIN_PIECE,
    Constraint,
    Keyframe,
    KeyframeNode,
    SelfCalibration,
)
from splat_slam_ros.sensors.odometer import AlignedFrame, Odometer
from splat_slam_ros.tracking.local_map import LocalMap
from splat_slam_ros.tracking.motion_model import MotionModel
from splat_slam_ros.tracking.odometry import Odometry
from splat_slam_ros.tracking.placement import Placement
from splat_slam_ros.tracking.states import Tracking

_KEYFRAMES_IN_A_SUBMAP = 24


class Keyframes:
    def __init__(self, local_map: LocalMap, motion: MotionModel) -> None:
        self._motion = motion
        self._map, self._poses = local_map, local_map.poses
        self._room_in_submap = 0
        self._newest: int | None = None

    def nearest(self, odometer: Odometer, state: Tracking) -> tuple[Placement, float]:
        """By the active keyframe that shares most with the frame, and the frame's novelty."""
        aligned, poses = state.aligned, self._poses
        keyframes = self._map.active_keyframes(state.placement.keyframe).tolist()
        placed = se3.inverse(poses.stack(keyframes)) @ state.placement.map_from_reference(poses)
        novelties = odometer.novelty(aligned.reference, placed @ aligned.reference_from_camera)
        best = int(novelties.argmin())
        return Placement(keyframes[best], placed[best]), float(novelties[best])

    def add(
        self,
        odometry: Odometry,
        aligned: AlignedFrame,
        placement: Placement | None,
        information: Array,
    ) -> tuple[Tracking, Keyframe]:
        """Without a placement, the keyframe begins a new piece."""
        poses, frame = self._poses, odometry.frame
        number, edge = poses.newest + 1, None
        if placement is None:
            piece = max((node.piece + 1 for node in poses.nodes.values()), default=MAIN_PIECE)
            pose = se3.orthonormalized(odometry.odom_from_camera)
        else:
            step = placement.keyframe_from_reference @ aligned.reference_from_camera
            step = se3.orthonormalized(step)
            edge = Constraint(placement.keyframe, number, step, information, "odometry")
            piece, pose = poses.piece(placement.keyframe), poses[placement.keyframe] @ step
        submap, velocity = self._next_submap(piece), odometry.velocity
        measurements = self._motion.take_measurements(number)
        if self._newest != number - 1:  # another camera's keyframe has come between
            measurements = None, None
        self._newest = number
        node = KeyframeNode(
            number,
            frame.stamp_ns,
            submap,
            piece,
            pose,
            edge,
            aligned.exposure,
            velocity,
            *measurements,
            None if odometry.calibration == SelfCalibration() else odometry.calibration,
        )
        poses.add(node)
        state = Tracking(aligned, Placement(number, se3.inverse(aligned.reference_from_camera)))
        return state, Keyframe(node, odometry.odometer.for_keyframe(frame))

    def _next_submap(self, piece: int) -> int:
        """A submap is a run of keyframes that this tracker made in one piece."""
        poses = self._poses
        submap = poses.nodes[poses.newest].submap if len(poses) else -1
        if self._room_in_submap == 0 or piece != poses.piece(poses.newest):
            submap, self._room_in_submap = submap + 1, _KEYFRAMES_IN_A_SUBMAP
        self._room_in_submap -= 1
        return submap
