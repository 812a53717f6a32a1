"""Obstacles of every height, as a level laser at the sensor would report them."""

import math
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.sensors.rays import Rays

BEAMS = 360  # all the way round, the first pointing backwards
FARTHEST = 30.0  # metres


@dataclass(frozen=True, eq=False)
class LevelScan:
    camera_from_scan: Pose  # z is up, and x is the way that the camera faces
    ranges: Array  # (BEAMS,) float32: infinite where nothing blocks, NaN where nothing was measured


def level_scan(rays: Rays, obstacles: Array, map_from_camera: Array) -> LevelScan:
    """`rays` and `obstacles` (3, N) are in the map's axes, and the last is a rotation (3, 3)."""
    heading = math.atan2(map_from_camera[1, 2], map_from_camera[0, 2])

    def beams(points: Array) -> Array:
        turns = (np.arctan2(points[1], points[0]) - heading) / (2 * math.pi) + 0.5
        return np.rint(turns * BEAMS).astype(np.intp) % BEAMS

    ranges = np.full(BEAMS, np.nan, np.float32)
    for measured in (rays.points, rays.beyond, obstacles):
        ranges[beams(measured)] = np.inf
    with np.errstate(invalid="ignore"):
        np.minimum.at(ranges, beams(obstacles), np.hypot(*obstacles[:2]).astype(np.float32))
    map_from_scan = se3.exp(heading * np.eye(6)[5])[:3, :3]
    turn = map_from_camera.T
    return LevelScan(se3.make_pose(turn @ map_from_scan, turn @ rays.origin), ranges)
