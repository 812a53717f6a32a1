"""A camera's pixels, set against the ground that their rays would meet."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.navigation.ground import Ground, tolerance
from splat_slam_ros.sensors.rays import RayImage
from splat_slam_ros.settings.grid import GridSettings

# Rays that are flatter than this, as a slope, place the ground too poorly to be judged.
_GRAZING = math.tan(math.radians(7))


@dataclass(frozen=True, eq=False)
class Sighting:
    image: RayImage
    map_from_camera: Pose

    def grey(self) -> Array:
        return cv2.cvtColor(self.image.color.astype(np.float32), cv2.COLOR_RGB2GRAY)


@dataclass(frozen=True, eq=False)
class FloorView:
    """Arrays are (H, W). Positions are from the camera, in the map's axes."""

    sighting: Sighting
    directions: Array  # (3, H, W), for a depth of 1
    level: Array  # z of the ground that the ray would meet
    looks_down: Array  # steeply enough, and that ground is within range
    blank: Array  # nothing was measured
    on_ground: Array  # measured, as are the next two
    sunken: Array
    raised: Array

    def depth_at(self, lift: float = 0.0) -> Array:
        """Where each ray meets the plane that lies this far above the ground."""
        return np.minimum(self.level + lift, -1e-3) / np.minimum(self.directions[2], -1e-3)

    def seen_from(self, earlier: Sighting, depth: Array) -> tuple[Array, Array, Array]:
        """The column and row that the points at these depths had then, and if they had one."""
        motion = se3.inverse(earlier.map_from_camera) @ self.sighting.map_from_camera
        motion = motion.astype(np.float32)
        points = motion[:3, :3] @ (self.sighting.image.directions * depth).reshape(3, -1)
        return earlier.image.pixels_of((points + motion[:3, 3:]).reshape(3, *depth.shape))


def view_floor(sighting: Sighting, ground: Ground, settings: GridSettings) -> FloorView:
    image, turn = sighting.image, sighting.map_from_camera[:3, :3].astype(np.float32)
    x, y, z = directions = (turn @ image.directions.reshape(3, -1)).reshape(image.directions.shape)
    across, bearing = np.sqrt(x * x + y * y), np.arctan2(y, x)
    run = across / np.maximum(-z, 1e-3)
    level = ground.under(run * max(-float(ground.heights[0].mean()), 0.0), bearing)
    distance = run * -level
    looks_down = (run * _GRAZING < 1) & (level < 0) & (distance < image.span[1])
    measured, height = image.usable & (image.depth > 0), z * image.depth - level
    limit = tolerance(image.noise, across * image.depth, level, settings)
    return FloorView(
        sighting,
        directions,
        level,
        looks_down,
        image.usable & (image.depth <= 0),
        measured & (np.abs(height) <= limit),
        measured & (height < -limit) & looks_down,
        measured & (height > limit),
    )


def summed(values: Array, side: int) -> Array:
    """Over a square window round each pixel."""
    border = cv2.BORDER_CONSTANT
    return cv2.boxFilter(
        values.astype(np.float32, copy=False), -1, (side, side), normalize=False, borderType=border
    )


def grown(mask: Array, pixels: int) -> Array:
    return cv2.dilate(mask.view(np.uint8), np.ones((2 * pixels + 1,) * 2, np.uint8)).view(bool)
