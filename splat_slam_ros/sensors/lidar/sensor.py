"""`Sensor`, for a camera with a LiDAR."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.render.options import Optimizer
from splat_slam_ros.sensors.lidar import cloud
from splat_slam_ros.sensors.lidar.depth import LidarViewMaker
from splat_slam_ros.sensors.lidar.odometer import LidarOdometer
from splat_slam_ros.sensors.rays import Rays
from splat_slam_ros.sensors.view import View, ViewMaker
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.input import InputSettings

_NEARBY_POINTS, _NEARBY_METRES = 24_000, 15.0
_SCALE_FOR_A_VOXEL = 16  # makes a block about 8 times as large in a street
# The nearest returns are the robot itself, and the farthest are too sparse to show ground.
_RAY_RANGE, _RAYS = (0.3, 20.0), 70_000


class Lidar:
    frame_worth = 3  # it gives 10 frames a second, of things that are far away and small
    least_cosine = 0.04  # a road is seen almost edge-on, and its fitted plane is sure
    takeover, reseeds, patch_size = 0.6, True, 0.8

    def view_maker(self, settings: InputSettings, pixels: int | None) -> ViewMaker:
        return LidarViewMaker(settings, pixels)

    def odometer(self, config: Config) -> LidarOdometer:
        return LidarOdometer(config)

    def ray_sampler(self, settings: InputSettings, row_step: int) -> Callable[[Frame], Rays]:
        return partial(_rays, row_step)

    def nearby_points(self, view: View) -> Array:
        assert view.scan is not None
        points = se3.transform_points(view.scan.camera_from_lidar, view.scan.points)
        points = points[:: 1 + len(points) // _NEARBY_POINTS]
        return points[np.linalg.norm(points, axis=1) < _NEARBY_METRES]

    def block_scale(self, frame: Frame) -> float:
        assert frame.scan is not None
        points = frame.scan.points
        return _SCALE_FOR_A_VOXEL * cloud.voxel_size(cloud.reach(points)) if len(points) else 1.0

    def rates(self, rates: Optimizer) -> Optimizer:
        """Few pixels hold a splat's depth, and on a road a small lift moves the depth far."""
        return replace(rates, position=0.03, rotation=0.003)

    def placeable(self, view: View) -> Array:
        """Beyond the beams there is mostly sky."""
        return view.valid & (cv2.dilate((view.depth > 0).view(np.uint8), None) > 0)


def _rays(row_step: int, frame: Frame) -> Rays:
    scan = frame.scan
    assert scan is not None
    step = 1 + len(scan.points) * row_step // _RAYS
    points = np.ascontiguousarray(scan.points[::step].T, np.float32)
    reach = np.sqrt((points**2).sum(axis=0))
    near, far = _RAY_RANGE
    outside = np.isfinite(reach) & (reach > far)
    rays = Rays(
        np.zeros(3),
        points[:, (reach >= near) & (reach <= far)],
        points[:, outside] * (far / reach[outside]),
        points[:, :0],
    )
    pose = scan.camera_from_lidar
    return replace(rays.rotated(pose[:3, :3]), origin=pose[:3, 3])
