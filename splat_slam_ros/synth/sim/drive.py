"""A differential drive: what it does with a command, and what its wheels say that it did."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from splat_slam_ros.core.arrays import Pose

# Each pair is along the way, in metres, and about z, in radians.
_TOP_SPEED, _ACCELERATION = np.array([1.0, 2.0]), np.array([1.5, 3.0])
_SCALE_ERROR, _JITTER = 0.02, 0.02
_VEER = math.radians(0.4)  # for each metre, as from wheels of unequal size


@dataclass(frozen=True)
class Place:
    x: float = 0.0
    y: float = 0.0
    heading: float = 0.0

    def moved(self, distance: float, turn: float) -> "Place":
        way = self.heading + turn / 2
        x, y = self.x + distance * math.cos(way), self.y + distance * math.sin(way)
        return Place(x, y, self.heading + turn)

    @property
    def pose(self) -> Pose:
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return np.array([[cos, -sin, 0, self.x], [sin, cos, 0, self.y], [0, 0, 1, 0], [0, 0, 0, 1]])


Velocity = tuple[float, float]  # metres and radians a second


def accelerated(velocity: Velocity, command: Velocity, seconds: float) -> Velocity:
    change = np.clip(command, -_TOP_SPEED, _TOP_SPEED) - velocity
    speed, turn_rate = velocity + change.clip(-_ACCELERATION * seconds, _ACCELERATION * seconds)
    return float(speed), float(turn_rate)


def as_measured(velocity: Velocity, rng: Generator) -> Velocity:
    speed, turn_rate = velocity
    along, across = rng.normal(0, _JITTER, 2)
    return (
        speed * (1 + _SCALE_ERROR + along),
        turn_rate * (1 + _SCALE_ERROR) + speed * (_VEER + across),
    )
