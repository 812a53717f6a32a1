"""What stands in the way in one frame, for a local costmap."""

from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.navigation.ground_memory import thinned
from splat_slam_ros.navigation.scan import LevelScan, level_scan
from splat_slam_ros.navigation.survey import Surveyor
from splat_slam_ros.sensors.sensor import per_sensor
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.grid import GridSettings

# The ground is remembered again after a move of this many metres or radians.
_STEP = 0.25
# No robot rises or tilts this much between two frames, so the map must have moved.
_RISE, _TILT = 0.1, 0.25
# After that, ground this near to zero is taken to be the floor.
_NEAR_FLOOR = 0.3


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Points are (N, 3) float32, in the colour camera's optical frame."""

    obstacles: Array
    ground: Array
    scan: LevelScan


class ObstacleFinder:
    def __init__(self, config: Config) -> None:
        self._settings = config.grid
        self._samplers = per_sensor(lambda sensor: sensor.ray_sampler(config.input, 2))
        self._surveyor = Surveyor(config.grid)
        self._pose: Pose = se3.BODY_FROM_OPTICAL
        self._remembered_at: Pose | None = None
        self._is_new = True

    def change_settings(self, settings: GridSettings) -> None:
        if settings != self._settings:
            self._settings, self._remembered_at = settings, None
            self._surveyor = Surveyor(settings, self._surveyor.ground.level)

    def __call__(self, frame: Frame, map_from_camera: Pose | None) -> Surroundings:
        """Without a pose, the camera is taken to have kept its tilt and its height."""
        if map_from_camera is not None:
            self._follow(map_from_camera)
        rotation = self._pose[:3, :3]
        # The map leaves out what moves. A costmap needs it most of all.
        rays = self._samplers(frame)(replace(frame, ignored=None))
        survey = self._surveyor.survey(rays, self._pose)
        origin, ground = survey.rays.origin, survey.ground
        if map_from_camera is not None and self._has_moved():
            self._surveyor.ground.remember(thinned(ground.flat) + self._pose[:3, 3] + origin)
            self._remembered_at = self._pose
        if map_from_camera is not None:
            self._surveyor.remember(rays.image, self._pose)
        # A hazard is shown just inside the height band, where any filter by height keeps it.
        x, y = survey.hazards
        z = ground.under(np.hypot(x, y) / 2, np.arctan2(y, x)) + 2 * self._settings.min_height
        blocking = np.hstack([survey.obstacles, [x, y, z]])
        obstacles = self._one_per_cell(blocking)
        return Surroundings(
            ((obstacles + origin) @ rotation).astype(np.float32),
            ((ground.flat + origin) @ rotation).astype(np.float32),
            level_scan(survey.rays, blocking, rotation),
        )

    def _follow(self, pose: Pose) -> None:
        # The third row holds the direction of up and the camera's height.
        change = pose[2] - self._pose[2]
        tilted = np.linalg.norm(change[:3]) > _TILT
        if tilted or abs(change[3]) > _RISE:
            level = self._surveyor.ground.level + change[3]
            if tilted or abs(level) < _NEAR_FLOOR or self._is_new:
                level = 0.0
            self._surveyor, self._remembered_at = Surveyor(self._settings, level), None
        self._pose, self._is_new = pose, False

    def _has_moved(self) -> bool:
        if self._remembered_at is None:
            return True
        motion = se3.inverse(self._remembered_at) @ self._pose
        return max(se3.distance(motion), se3.angle(motion)) > _STEP

    def _one_per_cell(self, points: Array) -> Array:
        """Thins points (3, N) to (M, 3), in cells that are four times as high as wide."""
        size = self._settings.resolution * np.array([[1], [1], [4]], np.float32)
        x, y, z = np.floor(points / size).astype(np.int64)
        # Sorting plain numbers is many times faster than `unique`, so they carry their position.
        keys = np.sort((x << 48) + (y << 34) + (z << 20) + np.arange(len(x)))
        first = np.diff(keys >> 20, prepend=(keys[:1] >> 20) - 1) != 0
        return points[:, keys[first] % (1 << 20)].T
