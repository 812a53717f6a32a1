"""The road round a town block, with houses, trees and parked cars on both sides."""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.synth import ornaments, paths
from splat_slam_ros.synth.lighting import Atmosphere
from splat_slam_ros.synth.ornaments import BLACK, WALNUT
from splat_slam_ros.synth.shapes import Builder, Paint
from splat_slam_ros.synth.world import World

_LENGTH, _BREADTH = 170.0, 100.0  # between the roads' centre lines
_KERB, _PAVEMENT = 5.5, 3.0
_DEEPEST = 13.0
_STOREY = 3.0
_CAMERA_HEIGHT = 1.65
_HOUSE_TINTS = (
    *((0.98, 0.92, 0.78), (0.88, 0.62, 0.52), (0.78, 0.85, 0.88)),
    *((0.95, 0.82, 0.56), (0.8, 0.86, 0.74), (0.96, 0.95, 0.92)),
)


@lru_cache(maxsize=1)
def street_world(seed: int) -> World:
    builder, rng = Builder(), np.random.default_rng(seed)
    x, y = _LENGTH / 2 + 30, _BREADTH / 2 + 30
    builder.sheet((-x, x), (-y, y), 0, Paint("stone", (0.46, 0.46, 0.48), 7.0))
    builder.at(-3000, -2000, 5000).lamp((0.85, 0.8, 0.7), 1e6, 150)
    for yaw in (0, 90, 180, 270):
        length, across = (_BREADTH, _LENGTH) if yaw % 180 else (_LENGTH, _BREADTH)
        road = builder.at(0, 0, yaw=yaw).at(0, across / 2)
        for along in np.arange(8 - length / 2, length / 2 - 8, 7.0):
            road.sheet((along, along + 3), (-0.08, 0.08), 0.004, ornaments.WHITE)
        _frontage(road.at(0, _KERB), rng, length / 2 + _KERB, inner=False)
        _frontage(road.at(0, -_KERB, yaw=180), rng, length / 2 - _KERB, inner=True)
    return World(builder, seed, Atmosphere((0.55, 0.58, 0.64), texel=0.7, occlusion_range=3.0))


def street_poses(seconds: Array, rng: Generator) -> Array:
    """Body poses at the camera's height. The car pulls away from rest, and rocks a little."""
    x, y = _LENGTH / 2 + 1.2, _BREADTH / 2 + 1.2
    corners = np.array([(-x + 30, -y), (x, -y), (x, y), (-x, y), (-x, -y)])
    route = paths.braking_early(paths.drive(corners, 7.0, speed=10.0, turn_rate=24))
    states = route.at(np.hypot(seconds, 3.0) - 3.0)
    states[:, 2] = _CAMERA_HEIGHT + paths.sway(rng, seconds, 0.01, 0.6)
    states[:, 4] = paths.sway(rng, seconds, 0.004, 0.6)
    return paths.body_poses(states, paths.sway(rng, seconds, 0.004, 0.5))


def _frontage(b: Builder, rng: Generator, half: float, inner: bool) -> None:
    """One side of a road, whose kerb is y = 0. Each side leaves one corner to its neighbour."""
    paving = (-half, half + (-_PAVEMENT if inner else _PAVEMENT))
    b.box(paving, (0, _PAVEMENT), (0, 0.12), Paint("tiles", (0.8, 0.78, 0.74), 5.0))
    x, end = (_PAVEMENT - half, half - _DEEPEST - 8) if inner else (-half - 4, half + 8)
    while end - x > 6:
        width = min(_STOREY * rng.integers(3, 8), end - x)
        _house(b.at(x + width / 2, _PAVEMENT + rng.uniform(0.2, 4)), rng, width)
        x += width + rng.choice([0.3, 0.3, 3.0, 7.0])
    for x in np.arange(9 - half, half - 9, 6.5):
        if rng.random() < 0.4:
            _car(b.at(x + rng.uniform(-0.8, 0.8), -1.1, yaw=rng.uniform(-3, 3)), rng)
        if rng.random() < 0.55:
            (_tree, _tree, _post)[rng.integers(3)](b.at(x + rng.uniform(-2, 2), 0.9, 0.12), rng)


def _house(b: Builder, rng: Generator, width: float) -> None:
    x, storeys = (-width / 2, width / 2), int(rng.integers(2, 6))
    top, depth = _STOREY * storeys, rng.uniform(8, _DEEPEST)
    tint = _HOUSE_TINTS[rng.integers(len(_HOUSE_TINTS))]
    b.box(x, (0, depth), (0, top), Paint("facade", tint, 4 * _STOREY, int(rng.integers(8))))
    eaves = Paint("stone", (0.6, 0.36, 0.3), 3.0)
    b.box((x[0] - 0.1, x[1] + 0.1), (-0.4, depth + 0.4), (top, top + 0.4), eaves)
    porch = b.at(rng.uniform(x[0] + 2.5, x[1] - 2.5), 0)
    porch.box((-2.2, 2.2), (-0.4, 0), (0, 3.1), Paint("bricks", ornaments.color(rng), 3.0))
    porch.panel((-1.9, -0.8), -0.41, (0.1, 2.2), WALNUT)
    ornaments.sign(porch.at(0, -0.42, 2.45), rng, 4.0, 0.5)
    ornaments.picture(porch.at(0.7, -0.4, 1.45), rng, 2.2, 1.5)


def _car(b: Builder, rng: Generator) -> None:
    paint, half = Paint(tint=ornaments.color(rng)), rng.uniform(1.9, 2.3)
    roof, cabin = rng.uniform(1.35, 1.7), (0.4 - half, half - 1.2)
    b.cushion((-half, half), (-0.85, 0.85), (0.22, 0.92), paint, 0.16)
    b.cushion(cabin, (-0.76, 0.76), (0.7, roof), Paint(tint=(0.2, 0.26, 0.32)), 0.2)
    b.box((cabin[0] + 0.2, cabin[1] - 0.2), (-0.62, 0.62), (roof, roof + 0.03), paint)
    for x in (0.75 - half, half - 0.75):
        for y in (0.88, -0.66):
            b.at(x, y, 0.31, tilt=90).lathe([(0.31, 0), (0.31, 0.22)], BLACK, 8)


def _tree(b: Builder, rng: Generator) -> None:
    b.lathe([(0.2, 0), (0.13, 3.0)], WALNUT, 6)
    crown = np.array([(0.4, 0), (1.5, 0.7), (1.8, 1.8), (1.3, 3.0), (0.3, 3.7)])
    leaves = Paint("foliage", (rng.uniform(0.35, 0.6), 0.68, 0.3), 3.0)
    top = b.at(0, 0, 2.6, rng.uniform(0, 45))
    top.lathe((crown * rng.uniform(0.7, 1.25, 2)).tolist(), leaves, 8)


def _post(b: Builder, rng: Generator) -> None:
    b.lathe([(0.09, 0), (0.06, 6.0)], Paint(tint=(0.4, 0.42, 0.45)), 6)
    b.box((-0.12, 0.12), (-1.5, 0.1), (6.0, 6.12), BLACK)
    for yaw in (90, 270):
        ornaments.sign(b.at(0, 0, 2.6, yaw).at(0, -0.1), rng, 1.6, 0.3)
