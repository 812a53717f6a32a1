"""Loops from LiDAR: places are recalled by their view from above, and confirmed by ICP."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Scan
from splat_slam_ros.core.messages import Constraint
from splat_slam_ros.loops.places import birds_eye_image
from splat_slam_ros.sensors.lidar import cloud
from splat_slam_ros.sensors.lidar.cloud import PlaneCloud, thin
from splat_slam_ros.sensors.lidar.icp import register

_CANDIDATES = 4
_CELL = 1.6  # voxels
_UNITS_PER_VOXEL = 128  # points are kept as int16
_MOST_POINTS = 2500
_LEAST_CORRELATION = 0.5
_LEAST_OVERLAP = 0.65


@dataclass(frozen=True, eq=False)
class _Place:
    packed: Array  # (N, 3) int16, in the LiDAR's frame
    camera_from_lidar: Pose
    descriptor: Array


class BirdsEye:
    """The LiDAR's z axis must point roughly up or down. The first scan sets the scale."""

    def __init__(self) -> None:
        self._places: dict[int, _Place] = {}
        self._voxel = 0.0

    def add(self, keyframe: int, scan: Scan) -> None:
        if not len(scan.points):
            return
        self._voxel = self._voxel or cloud.voxel_size(cloud.reach(scan.points))
        units = scan.points[thin(scan.points, self._voxel)] * (_UNITS_PER_VOXEL / self._voxel)
        packed = np.rint(units[np.abs(units).max(axis=1) < 2**15 - 1]).astype(np.int16)
        descriptor = birds_eye_image.describe(self._image(packed))
        self._places[keyframe] = _Place(packed, scan.camera_from_lidar, descriptor)

    def matches(self, keyframe: int, eligible: Callable[[int], bool]) -> list[Constraint]:
        """At most one edge, from an eligible keyframe to `keyframe`, between their cameras."""
        others = [other for other in self._places if other != keyframe and eligible(other)]
        if keyframe not in self._places or not others:
            return []
        new = self._places[keyframe]
        descriptors = np.array([self._places[other].descriptor for other in others])
        by_turn = birds_eye_image.similarities(descriptors, new.descriptor)
        image, overlays = self._image(new.packed), {}
        for index in np.argsort(-by_turn.max(axis=1), kind="stable")[:_CANDIDATES]:
            old_image = self._image(self._places[others[index]].packed)
            overlays[others[index]] = birds_eye_image.overlay(
                old_image, image, by_turn[index], _CELL * self._voxel
            )
        best = max(overlays, key=lambda other: overlays[other][0])
        correlation, guess = overlays[best]
        edge = self._verify(best, keyframe, guess) if correlation >= _LEAST_CORRELATION else None
        return [] if edge is None else [edge]

    def _verify(self, first: int, second: int, guess: Pose) -> Constraint | None:
        old, new = self._places[first], self._places[second]
        surface, points = (
            PlaneCloud(self._points(old.packed), self._voxel),
            self._points(new.packed),
        )
        sparse = points[:: 1 + len(points) // _MOST_POINTS]
        found = register(sparse, surface, guess, 2 * self._voxel)
        if found is None or found.held < 6:
            return None
        # The ground fits anywhere, so only what stands on it is evidence.
        standing = se3.transform_points(found.surface_from_points, _standing(points, self._voxel))
        if len(surface.nearest(standing, self._voxel)[0]) <= _LEAST_OVERLAP * len(standing):
            return None
        lidar_from_camera = se3.inverse(new.camera_from_lidar)
        pose = old.camera_from_lidar @ found.surface_from_points @ lidar_from_camera
        adjoint = se3.adjoint(lidar_from_camera)
        return Constraint(first, second, pose, adjoint.T @ found.information @ adjoint, "loop")

    def _points(self, packed: Array) -> Array:
        return packed * (self._voxel / _UNITS_PER_VOXEL)

    def _image(self, packed: Array) -> Array:
        return birds_eye_image.density_image(self._points(packed), _CELL * self._voxel)


def _standing(points: Array, voxel: float) -> Array:
    """The points near the sensor whose column holds at least three."""
    points = points[np.linalg.norm(points, axis=1) < birds_eye_image.SIDE / 2 * voxel]
    x, y = np.floor(points[:, :2] / voxel).astype(np.int64).T
    _, column, counts = np.unique((x << 32) + y, return_inverse=True, return_counts=True)
    return points[counts[column] >= 3]
