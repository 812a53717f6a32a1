"""What one frame says about where a robot can drive. The grid and `obstacles` share it."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.navigation.far_noise import steadied
from splat_slam_ros.navigation.ground import Ground
from splat_slam_ros.navigation.ground_memory import GroundMemory
from splat_slam_ros.navigation.hazards.floor_view import Sighting, grown, view_floor
from splat_slam_ros.navigation.hazards.parallax import floor_by_parallax
from splat_slam_ros.navigation.hazards.profile import Profile
from splat_slam_ros.navigation.hazards.reflections import reflections
from splat_slam_ros.navigation.hazards.silhouettes import silhouettes
from splat_slam_ros.sensors.rays import RayImage, Rays
from splat_slam_ros.settings.grid import GridSettings

SIGHTINGS = 16  # that are kept for parallax
# Two views are compared from this far apart at least, and best from the second distance; metres.
_LEAST_BASELINE, _BEST_BASELINE = 0.12, 0.7
_SPACING = 0.1
_SAME_WAY = math.cos(math.radians(35))
# Fewer doubted pixels than this are speckle.
_FEW = 20
_NOTHING = np.zeros((2, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Survey:
    """Positions are from the sensor, in the map's axes."""

    rays: Rays  # with the floor put in where colour showed it, and reflections left out
    ground: Ground
    profile: Profile
    obstacles: Array  # (3, N)
    hazards: Array  # (2, N): the edges of drops, and the fronts of things that give no depth
    harmless: Array  # (2, N): the fronts of patches with no depth that proved to be flat


class Surveyor:
    def __init__(self, settings: GridSettings, level: float = 0.0) -> None:
        self._settings = settings
        self.ground = GroundMemory(settings, level)
        self._sightings: deque[Sighting] = deque(maxlen=SIGHTINGS)

    def survey(self, rays: Rays, map_from_camera: Pose) -> Survey:
        """`rays` are in the camera's axes."""
        rotation = map_from_camera[:3, :3]
        rays = rays.rotated(rotation)
        sensor = map_from_camera[:3, 3] + rays.origin
        ground, standing, flat = self.ground.find(rays, sensor), _NOTHING, _NOTHING
        if rays.image is not None:
            image, standing, flat = self._look_closer(Sighting(rays.image, map_from_camera), ground)
            if image is not rays.image:
                rays = image.rays().rotated(rotation)
                ground = self.ground.find(rays, sensor)
        profile = Profile(rays, ground, self._settings)
        obstacles = rays.points.compress(ground.is_obstacle, axis=1)
        obstacles = steadied(obstacles, rays.noise, self._settings.resolution)
        return Survey(
            rays, ground, profile, obstacles, np.hstack([profile.drops(), standing]), flat
        )

    def remember(self, image: RayImage | None, map_from_camera: Pose) -> None:
        """Keeps a view for parallax, unless the last one was taken from much the same pose."""
        if self._sightings:
            motion = se3.inverse(self._sightings[-1].map_from_camera) @ map_from_camera
            if max(se3.distance(motion), se3.angle(motion) / 2) < _SPACING:
                return
        if image is not None:
            self._sightings.append(Sighting(image, map_from_camera))

    def _look_closer(self, sighting: Sighting, ground: Ground) -> tuple[RayImage, Array, Array]:
        """Asks colour about the pixels whose depth is missing, or lies below the ground."""
        image, view = sighting.image, view_floor(sighting, ground, self._settings)
        # Thin gaps are the projector's shadows.
        blank = grown(~grown(~view.blank, 1), 1)
        doubted = view.sunken | (blank & view.looks_down)
        if not view.sunken.any() and np.count_nonzero(doubted) < _FEW:
            return image, _NOTHING, _NOTHING
        earlier, floor = self._partner(sighting.map_from_camera), np.zeros_like(doubted)
        if earlier is not None and np.count_nonzero(doubted) >= _FEW:
            floor = floor_by_parallax(view, earlier, doubted, 2 * self._settings.min_height)
        standing, flat = silhouettes(view, earlier, blank & ~floor, view.on_ground | floor)
        if floor.any():
            image = replace(image, depth=np.where(floor, view.depth_at(), image.depth))
        if (sunken := view.sunken & ~floor).any():
            image = image.without(reflections(view, sunken))
        return image, standing, flat

    def _partner(self, pose: Pose) -> Sighting | None:
        best, least = None, math.inf
        for sighting in self._sightings:
            other = sighting.map_from_camera
            baseline, facing = math.dist(other[:3, 3], pose[:3, 3]), other[:3, 2] @ pose[:3, 2]
            if baseline >= _LEAST_BASELINE and facing > _SAME_WAY:
                cost = abs(math.log(baseline / _BEST_BASELINE)) + (1 - facing) / (1 - _SAME_WAY)
                best, least = (sighting, cost) if cost < least else (best, least)
        return best
