"""Finds how far the camera's mounting is tilted from what TF says, by the floor under the robot."""

import math
from collections import deque

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.navigation.floor.flat_patches import find_patches
from splat_slam_ros.navigation.floor.level_surfaces import find_surfaces, find_up, fitted_up
from splat_slam_ros.sensors.sensor import sensor_of
from splat_slam_ros.sensors.view import View

# A smaller tilt may be the depth camera's own error, and a larger one is no slip of a bracket.
_LEAST_TILT, _MOST_TILT = math.radians(1.5), math.radians(20)
# So many looks, so far apart (metres, radians), must agree this well (radians, metres). A ramp
# that lies ahead comes nearer between them, and one that the robot stands on is level with it.
_LOOKS, _APART, _AGREE = 4, (0.15, 0.35), (math.radians(0.7), 0.012)
_PATIENCE = 60  # looks
_LEAST_FLOOR = 0.5  # square metres
# The floor is this far below and above the base at most: its origin may be at the axle.
_FLOOR_HEIGHTS = (-0.25, 0.05)


class MountingTilt:
    """For one camera."""

    def __init__(self) -> None:
        self.tilt: Array | None = None  # (3,) the turn from the stated camera to the real one
        self._looks: deque[Array] = deque(maxlen=_LOOKS)  # each a turn, and the floor's height
        self._looked_from: Pose | None = None
        self._patience = _PATIENCE

    @property
    def warnings(self) -> list[str]:
        if self.tilt is None:
            return []
        pitch, _, roll = np.degrees(self.tilt)
        size, way = np.degrees(np.linalg.norm(self.tilt)), "up" if pitch > 0 else "down"
        return [
            f"The camera's mounting is tilted by {size:.1f} degrees from what TF says: it looks "
            f"{abs(pitch):.1f} further {way}, and is rolled by {roll:.1f}. "
            "The poses and the map are corrected; correct TF too."
        ]

    def observe(self, view: View, base_from_camera: Pose | None, odom_from_camera: Pose) -> None:
        """Takes each aligned frame."""
        if not self._patience or base_from_camera is None or base_from_camera[2, 3] <= 0:
            return
        if self._looked_from is not None:
            moved = se3.inverse(self._looked_from) @ odom_from_camera
            if se3.distance(moved) < _APART[0] and se3.angle(moved) < _APART[1]:
                return
        self._looked_from, self._patience = odom_from_camera, self._patience - 1
        if (look := _look(view, base_from_camera)) is not None:
            self._looks.append(look)
        if len(self._looks) == _LOOKS:
            mean = np.mean(self._looks, axis=0)
            if (np.abs(self._looks - mean) < np.repeat(_AGREE, (3, 1))).all():
                self._patience = 0
                self.tilt = mean[:3] if np.linalg.norm(mean[:3]) > _LEAST_TILT else None


def _look(view: View, base_from_camera: Pose) -> Array | None:
    sensor, stated_up = sensor_of(view), base_from_camera[2, :3]
    patches = find_patches(sensor.nearby_points(view), sensor.patch_size)
    up = find_up(patches, stated_up)
    if up is None or up @ stated_up < math.cos(_MOST_TILT):
        return None
    for surface in find_surfaces(patches, up, sensor.patch_size):
        normal = fitted_up(patches, [surface], up)
        height = base_from_camera[2, 3] + np.median(patches.centres[surface.members] @ normal)
        if surface.area > _LEAST_FLOOR and _FLOOR_HEIGHTS[0] < height < _FLOOR_HEIGHTS[1]:
            axis = np.cross(normal, stated_up)
            angle = math.atan2(float(np.linalg.norm(axis)), normal @ stated_up)
            return np.r_[axis / np.sinc(angle / math.pi), height]
    return None
