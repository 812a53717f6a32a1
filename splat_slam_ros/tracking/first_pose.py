"""Where the map begins: under the base, and level as far as the first frame tells."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.messages import MAIN_PIECE, Exposure, KeyframeNode
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.navigation.floor.finder import FloorFinder
from splat_slam_ros.sensors.view import View


def first_pose(hints: Hints, up: Array | None, view: View | None) -> Pose:
    """map_from_camera. The mapper goes on looking for the floor, but then the map must jump."""
    if hints.base_from_camera is not None:
        return np.array(hints.base_from_camera, np.float64)
    pose = se3.BODY_FROM_OPTICAL.copy()
    if up is not None:
        pose = _turn_upright(pose[:3, :3] @ up) @ pose
    if view is None:
        return pose
    poses = KeyframePoses()
    finder = FloorFinder(poses)
    poses.add(KeyframeNode(0, 0, 0, MAIN_PIECE, pose, None, Exposure()))
    levelling = finder.step(0, view)
    return pose if levelling is None else levelling.map_from_keyframe


def _turn_upright(up: Array) -> Pose:
    axis = np.cross(up, (0.0, 0.0, 1.0))
    sine = np.linalg.norm(axis)
    axis = axis / sine if sine > 1e-9 else np.array([1.0, 0.0, 0.0])
    return se3.exp(np.concatenate([np.zeros(3), axis * np.arctan2(sine, up[2])]))
