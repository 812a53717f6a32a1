"""Finds the depth that a glossy floor reports for what it mirrors."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.navigation.hazards.floor_view import FloorView, Sighting, grown
from splat_slam_ros.navigation.hazards.reflections import reflections
from splat_slam_ros.sensors.rays import RayImage
from splat_slam_ros.sensors.view import View

_ON_FLOOR = 0.06  # metres
_LEAST_FLOOR = 0.03  # of the image; with less, the map may not stand on the floor yet
_COLUMNS = 160  # at which patches are judged


def without_mirror_images(view: View, map_from_camera: Pose) -> Array:
    """The view's depth, with the floor in place of what it mirrors."""
    above = np.float32(map_from_camera[2, 3])
    fall = cv2.transform(pixel_rays(view.camera), -map_from_camera[2:3, :3])
    height = above - view.depth * fall
    below = height < -_ON_FLOOR
    if above < _ON_FLOOR or not below.any() or np.mean(np.abs(height) < _ON_FLOOR) < _LEAST_FLOOR:
        return view.depth
    floor = _floor_view(view, map_from_camera)
    drop = grown(floor.sunken & ~reflections(floor, floor.sunken), 1).view(np.uint8)
    drop = cv2.resize(drop, view.depth.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    return np.divide(above, fall, out=view.depth.copy(), where=below & (drop == 0))


def _floor_view(view: View, map_from_camera: Pose) -> FloorView:
    """As the grid would have it, for ground that is level at zero."""
    size = _COLUMNS, max(2, round(_COLUMNS * view.camera.height / view.camera.width))
    camera, color = (
        view.camera.resized(*size),
        cv2.resize(view.color, size, interpolation=cv2.INTER_AREA),
    )
    depth = cv2.resize(view.depth, size, interpolation=cv2.INTER_NEAREST_EXACT)
    rays, measured = np.moveaxis(pixel_rays(camera), 2, 0), depth > 0
    image = RayImage(camera, rays, depth, measured, color, 0.0, (0.0, np.inf), 1)
    directions = np.tensordot(map_from_camera[:3, :3].astype(np.float32), rays, 1)
    level = np.full_like(depth, -map_from_camera[2, 3])
    height = directions[2] * depth - level
    return FloorView(
        Sighting(image, map_from_camera),
        directions,
        level,
        looks_down=directions[2] < 0,
        blank=~measured,
        on_ground=measured & (np.abs(height) <= _ON_FLOOR),
        sunken=measured & (height < -_ON_FLOOR),
        raised=measured & (height > _ON_FLOOR),
    )
