"""Aisles of racks, as many as the path needs. A longer warehouse begins like a shorter one."""

import math
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from splat_slam_ros.synth import ornaments, paths, rooms
from splat_slam_ros.synth.lighting import Atmosphere
from splat_slam_ros.synth.shapes import Builder, Paint
from splat_slam_ros.synth.world import World

SPEED = 1.0
_BAY, _BAYS = 2.4, 8
_AISLE, _RACK_DEPTH, _CROSS_AISLE, _HEIGHT = 2.6, 0.9, 3.0, 4.5
_PITCH = _AISLE + 2 * _RACK_DEPTH
_HALF = _BAY * _BAYS / 2
_MAX_AISLES = 40
_SHELVES = (0.14, 1.1, 2.05)
_UPRIGHT = Paint(tint=(0.16, 0.32, 0.62))
_BEAM = Paint(tint=(0.95, 0.48, 0.14))
_WALL = Paint("bricks", (0.9, 0.9, 0.86), 4.0)


def aisles_for(seconds: float) -> int:
    """An even number, so that the path ends on the side where it began."""
    pairs = math.ceil(SPEED * seconds / (2 * (2 * _HALF + _CROSS_AISLE + _PITCH)) + 0.1)
    return min(2 * pairs, _MAX_AISLES)


@lru_cache(maxsize=1)
def warehouse_world(seed: int, aisles: int) -> World:
    builder, end = Builder(), _HALF + _CROSS_AISLE
    for index in range(aisles):
        rng, aisle = np.random.default_rng([seed, index]), builder.at(0, index * _PITCH)
        x, y = (-end, end), (-_PITCH / 2, _PITCH / 2)
        aisle.sheet(x, y, 0, Paint("stone", (0.72, 0.72, 0.7), 3.0))
        aisle.sheet(x, y, _HEIGHT, ornaments.WHITE, from_below=True)
        for along in (-_HALF, 0, _HALF):
            aisle.at(along, 0, _HEIGHT - 0.5).lamp((0.8, 0.8, 0.76), 5.0, 0.4)
        for yaw in (0, 180):
            side = aisle.at(0, 0, yaw=yaw)
            _rack(side.at(0, _AISLE / 2), rng)
            _end_wall(rooms.wall(side, "east", 2 * end, _PITCH), rng)
    for across, yaw in ((-_PITCH / 2, 180), ((aisles - 0.5) * _PITCH, 0)):
        builder.at(0, across, yaw=yaw).panel((-end, end), 0, (0, _HEIGHT), _WALL)
    return World(builder, seed, Atmosphere((0.6, 0.6, 0.6), texel=0.25))


def warehouse_route(aisles: int) -> paths.Route:
    """Up and down each aisle in turn, then back along the end wall."""
    end = _HALF + _CROSS_AISLE / 2
    corners = [(x * (-1) ** index, index * _PITCH) for index in range(aisles) for x in (-end, end)]
    walk = paths.drive(np.array([(2 - _HALF, 0), *corners[1:], corners[0]]), 0.9, SPEED, 50)
    return paths.on_foot(walk)


def _rack(b: Builder, rng: Generator) -> None:
    """Its front is y = 0."""
    b.sheet((-_HALF, _HALF), (-0.2, -0.12), 0.002, Paint("stone", (1.1, 0.9, 0.2)))
    joints = np.linspace(-_HALF, _HALF, _BAYS + 1)
    for x in joints:
        for y in (0, _RACK_DEPTH - 0.09):
            b.box((x - 0.04, x + 0.04), (y, y + 0.08), (0, 3.0), _UPRIGHT)
    for left in joints[:-1]:
        span = (left + 0.04, left + _BAY - 0.04)
        ornaments.sign(b.at(left + rng.uniform(0.4, 2.0), 0.005, 1.01), rng, 0.6, 0.08)
        for z in _SHELVES:
            b.box(span, (0.01, _RACK_DEPTH - 0.02), (z - 0.1, z), _BEAM)
            x = span[0] + rng.uniform(0.02, 0.3)
            while x + (width := rng.uniform(0.4, 0.8)) < span[1]:
                _carton(b.at(x + width / 2, rng.uniform(0.34, 0.5), z), rng, width)
                x += width + rng.uniform(0.05, 0.25)


def _carton(b: Builder, rng: Generator, width: float) -> None:
    left, top = rng.integers(4, size=2) / 4
    red, green, blue = rng.uniform(0.75, 1.15) * rng.uniform((0.9, 0.95, 0.9), (1.05, 1.05, 1.3))
    crop = (left + 0.003, top + 0.003, left + 0.247, top + 0.247)
    paint = Paint("cartons", (red, green, blue), variant=int(rng.integers(8)), crop=crop)
    turned = b.at(0, 0, yaw=rng.uniform(-7, 7))
    turned.box((-width / 2, width / 2), (-0.28, 0.28), (0, rng.uniform(0.35, 0.8)), paint)


def _end_wall(b: Builder, rng: Generator) -> None:
    b.panel((-_PITCH / 2, _PITCH / 2), 0, (0, _HEIGHT), _WALL)
    ornaments.sign(b.at(rng.uniform(-0.8, 0.8), -0.01, 1.9), rng, 2.0, 0.25)
    for x in (-1.4, 0.0, 1.4):
        _carton(b.at(x + rng.uniform(-0.3, 0.3), -0.35), rng, 0.7)
        ornaments.picture(b.at(x + rng.uniform(-0.3, 0.3), 0, 1.3), rng, 0.6, 0.7)
