"""A wheeled robot in the apartment, with the truth that tests of navigation need."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.synth import apartment, figures, ornaments, paths
from splat_slam_ros.synth.recording import RGBD_CAMERA, RGBD_HERTZ, GeneratedRecording
from splat_slam_ros.synth.shapes import Builder, Paint, face_normals
from splat_slam_ros.synth.world import Mover, World

# All three are in the first room, and in view from (-1, 0) facing east. Spans are x, y, z.
RAMP = ((0.3, 2.1), (-1.9, -0.8), (0.0, 0.25))  # rises along x, to a landing that meets the wall
OBSTACLE = ((1.6, 2.1), (0.55, 1.05), (0.0, 0.6))
PERSON_X, PERSON_Y, PERSON_SPEED = 1.3, (1.3, -1.3), 0.9

_SCALE_ERROR = 0.02
_TURN_ERROR = 0.02
_VEER = np.radians(0.4)  # for each metre, as from wheels of unequal size


@dataclass(frozen=True, eq=False)
class RobotRun:
    recording: GeneratedRecording
    base_from_camera: Pose
    world_from_base: Array  # (N, 4, 4), exact
    odom_from_base: Array  # (N, 4, 4), drifting, from the identity
    doors: Array  # (D, 2), the middle of each doorway


@dataclass(frozen=True, eq=False)
class FloorPlan:
    origin: Array  # (2,) the outer corner of cell [0, 0]
    resolution: float
    occupied: Array  # (rows along y, columns along x) bool


def wheeled_robot(
    *,
    frames: int | None = None,
    size: tuple[int, int] = (640, 480),
    seed: int = 0,
    clean: bool = False,
    ramp: bool = False,
    obstacle_leaves_s: float | None = None,
    person_enters_s: float | None = None,
) -> RobotRun:
    """The apartment's tour at up to 0.6 m/s, with a level camera 0.5 m above the floor."""
    route = apartment.tour(speed=0.6, turn_rate=45)
    seconds = np.arange(frames or round(route.duration * RGBD_HERTZ)) / RGBD_HERTZ
    world_from_base = paths.body_poses(route.at(seconds))
    base_from_camera = se3.make_pose(se3.BODY_FROM_OPTICAL[:3, :3], np.array([0.15, 0.0, 0.5]))
    world = _world(seed, ramp, obstacle_leaves_s, person_enters_s)
    camera = RGBD_CAMERA.resized(*size)
    return RobotRun(
        GeneratedRecording(world, camera, world_from_base @ base_from_camera, seed, clean),
        base_from_camera,
        world_from_base,
        _wheel_odometry(world_from_base, np.random.default_rng(seed)),
        apartment.doors(),
    )


def floor_plan(world: World, resolution: float, heights: tuple[float, float]) -> FloorPlan:
    """The cells with a fixed surface between `heights`. A gentle slope is no obstacle."""
    origin = (np.floor(world.corners[..., :2].min(axis=(0, 1)) / resolution) - 1) * resolution
    columns, rows = ((world.corners[..., :2].max(axis=(0, 1)) - origin) / resolution).astype(int)
    occupied = np.zeros((rows + 2, columns + 2), bool)
    z, up = world.corners[..., 2], face_normals(world.corners)[:, 2]
    slope = (up > 0.97) & (up < 0.9999) & (z.min(axis=1) < 0.01)
    for a, b, c, d in world.corners[(z.max(1) > heights[0]) & (z.min(1) < heights[1]) & ~slope]:
        s, t = (
            np.linspace(0, 1, 2 + int(2 * np.linalg.norm(sides, axis=1).max() / resolution))
            for sides in ([b - a, c - d], [d - a, c - b])
        )
        near, far = a + s[:, None] * (b - a), d + s[:, None] * (c - d)
        points = (near + t[:, None, None] * (far - near)).reshape(-1, 3)
        points = points[(points[:, 2] > heights[0]) & (points[:, 2] < heights[1])]
        x, y = ((points[:, :2] - origin) / resolution).astype(int).T
        occupied[y, x] = True
    return FloorPlan(origin, resolution, occupied)


@lru_cache(maxsize=2)
def _world(
    seed: int, ramp: bool, obstacle_leaves_s: float | None, person_enters_s: float | None
) -> World:
    movers = []
    if obstacle_leaves_s is not None:
        movers.append(_obstacle(obstacle_leaves_s))
    if person_enters_s is not None:
        ends = [(PERSON_X, y) for y in PERSON_Y]
        movers += figures.figure(figures.along(ends, PERSON_SPEED, person_enters_s))
    if not ramp and not movers:
        return apartment.apartment_world(seed)
    builder = apartment.build(seed, clear_corner=ramp)
    if ramp:
        x, y, z = RAMP
        builder.wedge(x, y, z, ornaments.WALNUT)
        builder.box((x[1], 2.6), y, z, ornaments.WALNUT)
    return apartment.light(builder, seed, movers)


def _obstacle(leaves_s: float) -> Mover:
    shape = Builder()
    shape.box(*OBSTACLE, Paint("cartons", crop=(0.0, 0.0, 0.25, 0.25)))
    return Mover(shape, lambda seconds: np.eye(4) if seconds < leaves_s else None)


def _wheel_odometry(world_from_base: Array, rng: Generator) -> Array:
    poses = [np.eye(4)]
    for motion in se3.inverse(world_from_base[:-1]) @ world_from_base[1:]:
        twist = se3.log(motion)
        twist[5] = twist[5] * (1 + _TURN_ERROR) + twist[0] * (_VEER + rng.normal(0, 0.02))
        twist[0] *= 1 + _SCALE_ERROR + rng.normal(0, 0.02)
        poses.append(poses[-1] @ se3.exp(twist))
    return np.array(poses)
