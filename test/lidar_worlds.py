"""Scenes for the LiDAR's tests."""

from functools import cache

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.synth import generate
from splat_slam_ros.synth.lidar import STREET_CAMERA, LidarRecording
from splat_slam_ros.synth.lighting import Atmosphere
from splat_slam_ros.synth.shapes import Builder, Paint
from splat_slam_ros.synth.world import World


@cache
def street():
    return generate("street", size=(480, 144))


@cache
def tunnel():
    """Straight and smooth, so only its pictures tell how far the camera has come."""
    builder = Builder()
    builder.at(0, 0, 3).lamp((0.5, 0.5, 0.5), 1000, 0.1)
    builder.sheet((-200, 200), (-5, 5), 0, Paint("tiles", metres=9.0))
    for yaw in (0, 180):
        side = builder.at(0, 0, yaw=yaw).at(0, 5)
        side.panel((-200, 200), 0, (0, 6), Paint("abstract", metres=7.0))
    world = World(builder, 0, Atmosphere(texel=2.0))
    along = 0.02 * np.arange(20) ** 2
    poses = [
        se3.make_pose(np.eye(3), np.array([x, 1, 1.65])) @ se3.BODY_FROM_OPTICAL for x in along
    ]
    return LidarRecording(world, STREET_CAMERA.resized(480, 144), np.array(poses), 0, clean=False)


def between(recording, first, second):
    return se3.inverse(recording.poses[first]) @ recording.poses[second]


def scan(recording, index, velocity=None):
    return recording.scan_at(recording.poses[index], index, velocity)
