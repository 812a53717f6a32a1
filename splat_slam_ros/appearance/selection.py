"""Which keyframes' photos a view is painted with."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.map.keyframe_poses import KeyframePoses

_PHOTOS, _CANDIDATES = 5, 96
_SAME_RAY = 0.02  # radians
_BORDER = 0.1  # a point counts less within this share of a photo's edge
# At this many radians a second, a usual exposure smears a few pixels and halves a photo's worth.
_BLURRING_TURN = 1.5


@dataclass(frozen=True)
class Choice:
    keyframe: int
    share: float  # of the view that it would paint
    sharpness: float
    fade: float  # 0 as it ties with the best that was left out, so that none pops in or out


def choose_photos(
    poses: KeyframePoses,
    keyframes: list[int],
    pinhole_of: Callable[[int], Camera | None],
    map_from_view: Pose,
    points: Array,
) -> list[Choice]:
    """For a sample (N, 3) of the points that the view shows, in its frame."""
    if not keyframes or not len(points):
        return []
    stack, ahead = poses.stack(keyframes), np.array([0, 0, np.median(points[:, 2]), 1])
    apart = np.linalg.norm((stack - map_from_view) @ ahead, axis=1)
    apart += np.linalg.norm((stack - map_from_view)[:, :3, 3], axis=1)
    nearest = np.argsort(apart, kind="stable")[:_CANDIDATES]
    cameras = {i: camera for i in nearest.tolist() if (camera := pinhole_of(keyframes[i]))}
    if not cameras:
        return []
    keyframes = [keyframes[index] for index in cameras]
    view_from_photo = (se3.inverse(map_from_view) @ stack[list(cameras)]).astype(np.float32)

    eyes = view_from_photo[:, :3, 3:]
    seen = view_from_photo[:, :3, :3].transpose(0, 2, 1) @ (points.T.copy() - eyes)  # (K, 3, N)
    parallax = (eyes**2).sum(axis=1) / (points**2).sum(axis=1)
    sharpness = np.array([_sharpness(poses.nodes[key].velocity) for key in keyframes], np.float32)
    weights = _inside(seen, list(cameras.values())) / (_SAME_RAY**2 + parallax)
    weights *= sharpness[:, None]
    # A photo that alone shows a part of the view earns all of that part.
    shares = (weights / (weights.sum(axis=0) + 0.1)).mean(axis=1)

    order = np.argsort(-shares, kind="stable")
    bar = max(float(shares[order[_PHOTOS]]) if len(order) > _PHOTOS else 0.0, 1e-3)
    span = min(bar, float(shares.max()) - bar) / 2  # the best is whole even in a near tie
    return [
        Choice(
            keyframes[i],
            float(shares[i]),
            float(sharpness[i]),
            min((float(shares[i]) - bar) / span, 1.0),
        )
        for i in order[:_PHOTOS]
        if shares[i] > bar
    ]


def _sharpness(velocity: Array | None) -> float:
    turn_rate = 0.0 if velocity is None else math.hypot(*velocity.tolist()[3:])
    return 1 / (1 + (turn_rate / _BLURRING_TURN) ** 2)


def _inside(seen: Array, cameras: list[Camera]) -> Array:
    """(K, N) from 0 at each image's edge to 1."""
    scales = np.array([(c.fx / c.width, c.fy / c.height) for c in cameras], np.float32)
    centres = np.array([(c.cx / c.width, c.cy / c.height) for c in cameras], np.float32)
    places = seen[:, :2] / np.maximum(seen[:, 2:], 1e-6) * scales[..., None] + centres[..., None]
    inward = (0.5 - np.abs(places - 0.5)).min(axis=1)
    return np.asarray(np.clip(inward / _BORDER, 0, 1) * (seen[:, 2] > 0))
