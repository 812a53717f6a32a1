"""The generated scenes, by name."""

import numpy as np

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.se3 import BODY_FROM_OPTICAL
from splat_slam_ros.synth import apartment, paths, rooms, street, warehouse
from splat_slam_ros.synth.lidar import LIDAR_HERTZ, STREET_CAMERA, LidarRecording
from splat_slam_ros.synth.recording import RGBD_CAMERA, RGBD_HERTZ, GeneratedRecording
from splat_slam_ros.synth.world import World

# Each scene's number of frames unless told otherwise.
SCENES = {"room": 300, "apartment": 2400, "twins": 1040, "warehouse": 1000, "street": 700}
MAX_FRAMES = 100_000


def generate(
    scene: str,
    *,
    frames: int | None = None,
    seed: int = 0,
    clean: bool = False,
    size: tuple[int, int] | None = None,
) -> GeneratedRecording:
    """`frames` cuts or extends the path, and never changes its speed. `size` is width, height."""
    if scene not in SCENES:
        raise InputError(f"There is no scene '{scene}'; choose one of {', '.join(SCENES)}.")
    if frames is not None and not 1 <= frames <= MAX_FRAMES:
        raise InputError(f"--frames is {frames}; give a number from 1 to {MAX_FRAMES}.")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give 0 or more.")
    indices, rng = np.arange(frames or SCENES[scene]), np.random.default_rng(seed)
    if scene == "street":
        camera = STREET_CAMERA.resized(*size) if size else STREET_CAMERA
        poses = street.street_poses(indices / LIDAR_HERTZ, rng) @ BODY_FROM_OPTICAL
        return LidarRecording(street.street_world(seed), camera, poses, seed, clean)
    seconds = indices / RGBD_HERTZ
    world, route = _indoors(scene, seed, seconds[-1])
    camera = RGBD_CAMERA.resized(*size) if size else RGBD_CAMERA
    return GeneratedRecording(
        world, camera, paths.hand_held(route.at(seconds), seconds, rng), seed, clean
    )


def _indoors(scene: str, seed: int, duration: float) -> tuple[World, paths.Route]:
    if scene == "room":
        return rooms.room_world(seed), rooms.room_route()
    if scene == "twins":
        return rooms.twins_world(seed), rooms.twins_route()
    if scene == "apartment":
        return apartment.apartment_world(seed), apartment.apartment_route()
    aisles = warehouse.aisles_for(duration)
    return warehouse.warehouse_world(seed, aisles), warehouse.warehouse_route(aisles)
