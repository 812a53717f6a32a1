"""Finds the depth that a glossy floor reports for what it mirrors."""

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.pinhole import pixel_rays, project
from splat_slam_ros.sensors.sight_lines import depth_tolerance
from splat_slam_ros.sensors.view import View

_ON_FLOOR = 0.06  # metres
_LEAST_FLOOR = 0.03  # of the image; with less, the map may not stand on the floor yet
# A patch is a real drop if this share of it, mirrored back, would stand where the air is empty.
_UNEXPLAINED = 0.15


def without_mirror_images(view: View, map_from_camera: Pose) -> Array:
    """The view's depth, with the floor in place of what it mirrors."""
    eye, rays = map_from_camera[:3, 3].astype(np.float32), pixel_rays(view.camera)
    fall = cv2.transform(rays, -map_from_camera[2:3, :3])
    height = eye[2] - view.depth * fall
    below = height < -_ON_FLOOR
    if eye[2] < _ON_FLOOR or not below.any() or np.mean(np.abs(height) < _ON_FLOOR) < _LEAST_FLOOR:
        return view.depth
    count, patches = cv2.connectedComponents(below.view(np.uint8))
    some = np.nonzero(below[::3, ::3])
    points = rays[::3, ::3][some] * view.depth[::3, ::3][some][:, None]
    points = se3.transform_points(map_from_camera, points) * np.array([1, 1, -1], np.float32)
    points = se3.transform_points(se3.inverse(map_from_camera), points)
    pixels, inside = project(view.camera, points)
    columns, rows = np.rint(pixels * inside[:, None]).astype(int).T
    behind = cv2.erode(view.depth, np.ones((5, 5), np.uint8))[rows, columns] - points[:, 2]
    in_air = inside & (behind > depth_tolerance(points[:, 2]))
    patch = patches[::3, ::3][some]
    is_drop = np.bincount(patch, in_air, count) > _UNEXPLAINED * np.bincount(patch, inside, count)
    mirrored = below & ~is_drop[patches]
    return np.divide(eye[2], fall, out=view.depth.copy(), where=mirrored)
