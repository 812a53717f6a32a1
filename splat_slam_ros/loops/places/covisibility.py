"""Which keyframes should see the same surfaces as a view, going by their poses."""

from collections.abc import Mapping

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.pinhole import project

# Patches can be matched up to this turn of the line of sight, and this change of distance.
_MIN_COSINE = np.cos(np.radians(45))
_MAX_ZOOM = 2.0
_MOST_COMPARED = 200


def overlaps(
    camera: Camera, samples: Array, map_from_camera: Pose, poses: Mapping[int, Pose]
) -> dict[int, float]:
    """By keyframe, the share of the points (N, 3) that it sees from a like direction and range."""
    if not len(samples) or not poses:
        return {}
    keyframes, stack = np.array(list(poses)), np.array(list(poses.values()))
    ranges = np.linalg.norm(samples, axis=1)
    ahead = np.array([0, 0, ranges.mean(), 1])
    apart = np.linalg.norm(stack @ ahead - map_from_camera @ ahead, axis=1)
    apart += np.linalg.norm(stack[:, :, 3] - map_from_camera[:, 3], axis=1)
    near = np.argsort(apart, kind="stable")[:_MOST_COMPARED]
    relative = se3.inverse(stack[near]) @ map_from_camera
    turned = samples @ relative[:, :3, :3].swapaxes(1, 2)  # (K, N, 3)
    points = turned + relative[:, None, :3, 3]
    distances = np.linalg.norm(points, axis=2)
    seen = project(camera, points.reshape(-1, 3))[1].reshape(distances.shape)
    seen &= (points * turned).sum(axis=2) > _MIN_COSINE * distances * ranges
    seen &= (distances < _MAX_ZOOM * ranges) & (ranges < _MAX_ZOOM * distances)
    shares = zip(keyframes[near].tolist(), seen.mean(axis=1).tolist(), strict=True)
    return {keyframe: share for keyframe, share in shares if share > 0}
