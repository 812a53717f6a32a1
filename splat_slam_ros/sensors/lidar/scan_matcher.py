"""Follows the camera by registering each scan to the scans before it, all round the sensor."""

import math
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Scan
from splat_slam_ros.sensors.lidar import cloud
from splat_slam_ros.sensors.lidar.cloud import PlaneCloud, thin
from splat_slam_ros.sensors.lidar.icp import IcpResult, register

_MOST_POINTS = 2500
_LEAST_INLIERS = 0.35
_USUAL_FIT = 0.93  # of the last scan's inliers
_LEAST_FIT = 0.6  # likewise; one street fits another about half as well as itself
_WIDEST_KERNEL = 4.0  # voxels
_KERNEL_MEMORY = 0.8
_MAP_REACH = 1.5  # of the scan's
_MAP_SPACING = 3.0  # voxels that the points move before another scan joins the map


@dataclass(frozen=True, eq=False)
class ScanMotion:
    last_from_camera: Pose  # from the last scan that was accepted
    information: Array  # (6, 6), of the twist in last_from_camera @ exp(twist)
    held: int  # how many of the six directions the scan constrains


class ScanMatcher:
    """Its map has a frame of its own, and only motions go in and out: corrections pass it by."""

    def __init__(self) -> None:
        self._surface: PlaneCloud | None = None
        self._local_from_last = np.eye(4)
        self._local_from_mapped = np.eye(4)
        self._miss = math.inf  # metres by which recent guesses misplaced the points
        self._inliers = 0.0
        self._first: Scan | None = None  # until a motion is known to straighten it with

    def measure(self, scan: Scan, guess: Pose, seconds: float) -> ScanMotion | None:
        """`guess` is of the motion since the last accepted scan, `seconds` ago."""
        if self._surface is None or not len(scan.points):
            return None
        voxel = self._surface.voxel
        chosen = thin(scan.points, 2 * voxel)
        chosen = chosen[:: 1 + len(chosen) // _MOST_POINTS]
        sparse = Scan(
            scan.points[chosen],
            scan.camera_from_lidar,
            None if scan.times is None else scan.times[chosen],
        )
        widest = _WIDEST_KERNEL * voxel
        found = self._register(sparse, guess, seconds, min(2 * self._miss, widest))
        if 2 * self._miss < widest and (
            found is None or found.inliers < _USUAL_FIT * self._inliers
        ):
            # After a jolt a narrow kernel settles for the ground and the walls alongside.
            again = self._register(sparse, guess, seconds, widest)
            if found is None or (again is not None and again.inliers > found.inliers):
                found = again
        if found is not None and found.inliers < _LEAST_FIT * self._inliers:
            self._inliers = found.inliers  # so that a lasting change is refused only once
            return None
        if found is not None and scan.times is not None:
            if self._first is not None:
                points = _camera_points(self._first, self._relative(found), seconds)
                self._surface = PlaneCloud(points[thin(points, voxel)], voxel)
            # The sweep was straightened with the guess; the motion just found does it better.
            found = self._register(sparse, self._relative(found), seconds, 0.5 * voxel)
        if found is None:
            return None
        motion = self._relative(found)
        miss = _displacement(se3.inverse(guess) @ motion, cloud.reach(sparse.points))
        mean_square = _KERNEL_MEMORY * min(self._miss, widest) ** 2 + (1 - _KERNEL_MEMORY) * miss**2
        self._miss, self._inliers = math.sqrt(mean_square), found.inliers
        return ScanMotion(motion, found.information, found.held)

    def accept(self, scan: Scan, last_from_camera: Pose, seconds: float) -> None:
        """Moves on to `scan`, by the motion that the tracker settled on."""
        pose = self._local_from_last = se3.orthonormalized(self._local_from_last @ last_from_camera)
        self._first = scan if self._surface is None else None
        if not len(scan.points):
            return
        reach = cloud.reach(scan.points)
        voxel, known = cloud.voxel_size(reach), np.empty((0, 3))
        if self._surface is not None:
            moved = _displacement(se3.inverse(self._local_from_mapped) @ pose, reach / 4)
            if moved < _MAP_SPACING * self._surface.voxel:
                return
            known = self._surface.points
            known = known[np.linalg.norm(known - pose[:3, 3], axis=1) < _MAP_REACH * reach]
            if 0.6 < voxel / self._surface.voxel < 1.6:
                voxel = self._surface.voxel
        fresh = _camera_points(scan, last_from_camera, seconds)
        points = np.concatenate([known, se3.transform_points(pose, fresh.astype(float))])
        self._surface = PlaneCloud(points[thin(points, voxel)], voxel)
        self._local_from_mapped = pose

    def _register(self, scan: Scan, guess: Pose, seconds: float, kernel: float) -> IcpResult | None:
        assert self._surface is not None
        points = _camera_points(scan, guess, seconds)
        found = register(points, self._surface, self._local_from_last @ guess, kernel)
        return found if found is not None and found.inliers >= _LEAST_INLIERS else None

    def _relative(self, found: IcpResult) -> Pose:
        return se3.inverse(self._local_from_last) @ found.surface_from_points


def _camera_points(scan: Scan, motion: Pose, seconds: float) -> Array:
    if seconds > 0:
        scan = cloud.deskewed(scan, se3.log(motion) / seconds)
    return se3.transform_points(scan.camera_from_lidar, scan.points)


def _displacement(motion: Pose, reach: float) -> float:
    return se3.distance(motion) + reach * se3.angle(motion)
