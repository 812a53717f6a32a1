"""Smooth closed paths, sampled at a sensor's rate."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array

_STEPS = 64  # samples between two stops


@dataclass(frozen=True, eq=False)
class Route:
    """A lap, as a table of x, y, z, yaw and upward pitch against time. Laps repeat."""

    seconds: Array  # (S,)
    states: Array  # (S, 5); the last is the first, with whole turns added to its yaw

    @property
    def duration(self) -> float:
        return float(self.seconds[-1])

    def at(self, seconds: Array) -> Array:
        laps, within = np.divmod(seconds, self.duration)
        states = np.stack([np.interp(within, self.seconds, row) for row in self.states.T], axis=1)
        states[:, 3] += laps * (self.states[-1, 3] - self.states[0, 3])
        return states


def look_around(stops: Array, speed: float, turn_rate: float) -> Route:
    """Through `stops` (N, 5), whose angles are in degrees. Each turn goes the shorter way."""
    closed = np.r_[stops, stops[:1]].astype(float)
    closed[:, 3:] = np.unwrap(np.radians(closed[:, 3:]), axis=0)
    return _timed(_spline(closed), speed, turn_rate)


def drive(corners: Array, rounding: float, speed: float, turn_rate: float) -> Route:
    """Along a polygon (N, 2) on the floor, facing forward, with its corners cut over `rounding`."""
    closed = np.r_[corners, corners[:1]].astype(float)
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1))]
    along = np.linspace(0, lengths[-1], round(lengths[-1] / rounding * _STEPS), endpoint=False)
    points = np.stack([np.interp(along, lengths, row) for row in closed.T], axis=1)
    pad = 4 * _STEPS
    wrapped = np.pad(points, ((pad, pad + 1), (0, 0)), mode="wrap")
    points = cv2.GaussianBlur(wrapped, (1, 6 * _STEPS + 1), 0, sigmaY=_STEPS / 2)
    forward = np.gradient(points, axis=0)[pad:-pad]
    states = np.zeros((len(forward), 5))
    states[:, :2] = points[pad:-pad]
    states[:, 3] = np.unwrap(np.arctan2(forward[:, 1], forward[:, 0]))
    return _timed(states, speed, turn_rate)


def braking_early(route: Route) -> Route:
    """Spreads each change of speed over the stretch around it, as a car must."""
    steps = np.diff(route.seconds)[:, None]
    steps = cv2.GaussianBlur(steps, (1, 8 * _STEPS + 1), 0, sigmaY=1.3 * _STEPS)
    return Route(np.r_[0, np.cumsum(steps)], route.states)


def on_foot(walk: Route) -> Route:
    """A carried camera looks into each turn early, a little down, and from side to side."""
    glances = round(walk.duration / 5.5)
    ahead = [walk.at(walk.seconds + lead)[:, 3] for lead in np.linspace(-0.5, 1.5, 21)]
    states = walk.states.copy()
    states[:, 2] = 1.4
    states[:, 3] = np.mean(ahead, axis=0)
    states[:, 3] += 0.25 * np.sin(2 * np.pi * glances * walk.seconds / walk.duration)
    states[:, 4] = np.radians(-15)
    return Route(walk.seconds, states)


def sway(rng: Generator, seconds: Array, size: float, hertz: float) -> Array:
    """A smooth wander with a standard deviation of about `size`."""
    rates, phases = hertz * rng.uniform(0.5, 1.5, 3), rng.uniform(0, 2 * np.pi, 3)
    return size * np.sqrt(2 / 3) * np.sin(2 * np.pi * np.outer(seconds, rates) + phases).sum(axis=1)


def hand_held(states: Array, seconds: Array, rng: Generator) -> Array:
    """Optical poses (N, 4, 4), with a hand's unsteadiness."""
    sizes = (0.008, 0.008, 0.01, 0.008, 0.008, 0.015)
    shake = np.stack(
        [sway(rng, seconds, size, 0.4) + sway(rng, seconds, size / 8, 1.8) for size in sizes], 1
    )
    return body_poses(states + shake[:, :5], shake[:, 5]) @ se3.BODY_FROM_OPTICAL


def body_poses(states: Array, roll: Array | float = 0.0) -> Array:
    """Poses (N, 4, 4) with x forward and z up."""
    poses = np.tile(np.eye(4), (len(states), 1, 1))
    poses[:, :3, 3] = states[:, :3]
    for axis, angle in ((3, states[:, 3]), (2, -states[:, 4]), (1, roll)):
        quaternion = np.zeros((len(states), 4))
        quaternion[:, 0], quaternion[:, axis] = np.cos(angle / 2), np.sin(angle / 2)
        poses[:, :3, :3] = poses[:, :3, :3] @ se3.rotation_from_quaternion(quaternion)
    return poses


def _spline(closed: Array) -> Array:
    """The uniform cubic B-spline of a closed table, whose columns may rise by a lap."""
    rise = closed[-1] - closed[0]
    control = np.r_[closed[-2:-1] - rise, closed, closed[1:2] + rise]
    t = np.arange(_STEPS)[:, None] / _STEPS
    weights = np.c_[(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 1 + 3 * (t + t**2 - t**3), t**3] / 6
    curve = np.concatenate([weights @ control[i : i + 4] for i in range(len(closed) - 1)])
    return np.r_[curve, curve[:1] + rise]


def _timed(states: Array, speed: float, turn_rate: float) -> Route:
    """Slows down in turns, so that neither `speed` nor `turn_rate` (degrees a second) is passed."""
    steps = np.diff(states, axis=0)
    moving = np.linalg.norm(steps[:, :3], axis=1) / speed
    turning = np.linalg.norm(steps[:, 3:], axis=1) / np.radians(turn_rate)
    return Route(np.r_[0, np.cumsum(np.hypot(moving, turning))], states)
