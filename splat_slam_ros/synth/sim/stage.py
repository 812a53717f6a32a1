"""A scene for the robot: what it sees there, and what it can hit or fall into."""

import math
from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.synth import apartment, figures, rooms, warehouse
from splat_slam_ros.synth.sim.drive import Place
from splat_slam_ros.synth.world import View, World

SCENES = ("apartment", "room", "twins", "warehouse")
ROBOT_RADIUS, ROBOT_HEIGHT = 0.18, 0.55
_CLEARANCE = 0.03  # under the robot; it also rolls down a step this high
_WHEELS = 0.15 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])  # with the two casters
_AROUND = np.exp(2j * np.pi * np.arange(72) / 72)
_RIM = ROBOT_RADIUS * np.column_stack([_AROUND.real, _AROUND.imag, np.zeros(len(_AROUND))])
# The figure paces to and fro across the way between the third room's two doors.
_BEAT, _WALKING_SPEED = ((9.3, 1.2), (11.9, -0.4)), 0.6
_PERSONAL_SPACE = 0.35


@dataclass(frozen=True)
class Extras:
    stairwell: bool = False
    black_box: bool = False
    figure: bool = False


class Stage:
    def __init__(self, scene: str, extras: Extras, seed: int) -> None:
        if scene not in SCENES:
            raise InputError(f"The robot cannot drive in '{scene}'; choose {', '.join(SCENES)}.")
        if scene != "apartment" and extras != Extras():
            raise InputError("Only the apartment has a stairwell, a black box and a figure.")
        self._extras, self._walked, self._way = extras, 0.0, 1
        self.gait = self._gait(0.0) if extras.figure else None
        self.world = self._build(scene, seed)

    def view(self, camera: Camera, world_from_camera: Pose, seconds: float) -> tuple[View, Array]:
        """The exact view, and which of its pixels return the projector's light."""
        view = self.world.view(camera, world_from_camera, seconds)
        returns = np.ones(view.depth.shape, bool)
        if self._extras.black_box:
            dark = np.nonzero(view.color[..., 1] < 32)
            points = pixel_rays(camera)[dark] * view.depth[dark][:, None]
            points = se3.transform_points(world_from_camera, points)
            low, high = np.transpose(apartment.BLACK_BOX)
            returns[dark] = ((points < low - 0.005) | (points > high + 0.005)).any(axis=1)
        return view, returns

    def touches(self, place: Place) -> bool:
        """Whether the robot's body would overlap anything there."""
        if self.gait is not None and _gap(self.gait, place) < 0:
            return True
        centre, up = np.array([place.x, place.y, 0.0]), np.array([0.0, 0.0, 1.0])
        heights = np.linspace(_CLEARANCE, ROBOT_HEIGHT, 5)[:, None, None] * up
        # Spokes find what is upright, and rays up the rim find a seat or a shelf between them.
        origins = [*(centre + heights + 0 * _RIM), centre + _RIM + _CLEARANCE * up]
        rays = [*[_RIM] * len(heights), 0 * _RIM + (ROBOT_HEIGHT - _CLEARANCE) * up]
        return bool(self.world.tracer.blocked(np.vstack(origins), np.vstack(rays)).any())

    def supports(self, place: Place) -> bool:
        """Whether there is floor under every wheel."""
        wheels = np.column_stack([_WHEELS, np.full(len(_WHEELS), _CLEARANCE)])
        down = np.tile([0.0, 0.0, -2 * _CLEARANCE], (len(wheels), 1))
        return bool(self.world.tracer.blocked(se3.transform_points(place.pose, wheels), down).all())

    def advance(self, seconds: float, robot: Place) -> None:
        """The figure turns back at the ends of its beat, and rather than walk into the robot."""
        if self.gait is None:
            return
        walked = self._walked + self._way * _WALKING_SPEED * seconds
        gait = self._gait(walked)
        crowds = _gap(gait, robot) < min(_PERSONAL_SPACE, _gap(self.gait, robot))
        if crowds or not 0 <= walked <= math.dist(*_BEAT):
            self._way, self.gait = -self._way, replace(self.gait, speed=0.0)
        else:
            self._walked, self.gait = walked, gait

    def _gait(self, walked: float) -> figures.Gait:
        start, end = np.array(_BEAT)
        x, y = start + (end - start) * walked / math.dist(*_BEAT)
        east, north = self._way * (end - start)
        return figures.Gait(x, y, math.atan2(north, east), walked, _WALKING_SPEED)

    def _build(self, scene: str, seed: int) -> World:
        if scene == "warehouse":
            return warehouse.warehouse_world(seed, 2)
        if scene != "apartment":
            return rooms.room_world(seed) if scene == "room" else rooms.twins_world(seed)
        extras = self._extras
        builder = apartment.build(seed, stairwell=extras.stairwell, black_box=extras.black_box)
        movers = figures.figure(lambda _: self.gait) if extras.figure else ()
        return apartment.light(builder, seed, movers)


def _gap(gait: figures.Gait, robot: Place) -> float:
    return math.hypot(gait.x - robot.x, gait.y - robot.y) - figures.RADIUS - ROBOT_RADIUS
