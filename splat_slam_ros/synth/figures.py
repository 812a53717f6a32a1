"""People who walk: their limbs swing and their trunks sway, so no rigid motion explains them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.synth.shapes import Builder, Paint
from splat_slam_ros.synth.world import Mover

RADIUS = 0.33  # of the circle on the floor that holds a figure, in metres
_HIP, _SHOULDER = 0.88, 1.42
_STRIDE = 1.3  # metres for two steps
_FULL_SWING_SPEED = 1.2
# Radians. Legs and arms swing with the stride; the trunk also sways slowly, even at rest.
_LEG_SWING, _ARM_SWING, _TWIST, _SWAY = 0.4, 0.35, 0.1, 0.035
_SWAY_HERTZ = 0.3

SHIRT = Paint("abstract", metres=0.8)
TROUSERS = Paint("fabric", (0.2, 0.27, 0.45), 0.6)


@dataclass(frozen=True)
class Gait:
    """Where a figure is, and how far it has come."""

    x: float
    y: float
    heading: float  # radians about z
    walked: float  # metres
    speed: float


Walk: TypeAlias = Callable[[float], Gait | None]  # of seconds; None while the figure is away


def along(
    corners: Sequence[tuple[float, float]], speed: float, start_s: float = 0.0, stays: bool = False
) -> Walk:
    """From corner to corner. A figure that `stays` stands at the ends before and afterwards."""
    points = np.array(corners, float)
    legs = np.diff(points, axis=0)
    lengths = np.r_[0, np.cumsum(np.linalg.norm(legs, axis=1))]
    headings = np.unwrap(np.arctan2(legs[:, 1], legs[:, 0]))

    def gait_at(seconds: float) -> Gait | None:
        walked = speed * (seconds - start_s)
        is_walking = 0 <= walked <= lengths[-1]
        if not (is_walking or stays):
            return None
        walked = float(np.clip(walked, 0, lengths[-1]))
        x, y = (float(np.interp(walked, lengths, column)) for column in points.T)
        # It turns, starts and stops within about a step.
        near = np.searchsorted(lengths[1:-1], walked + np.linspace(-0.3, 0.3, 31))
        eased = min(1.0, min(walked, lengths[-1] - walked) / 0.3) if stays else 1.0
        return Gait(x, y, float(headings[near].mean()), walked, speed * eased)

    return gait_at


def figure(walk: Walk, shirt: Paint = SHIRT, trousers: Paint = TROUSERS) -> list[Mover]:
    """A person 1.75 m tall, as the movers of a `World`."""

    def part(shape: Builder, joint: Callable[[float, float, Pose], Pose]) -> Mover:
        def pose_at(seconds: float) -> Pose | None:
            if (gait := walk(seconds)) is None:
                return None
            phase, vigour = 2 * np.pi * gait.walked / _STRIDE, gait.speed / _FULL_SWING_SPEED
            swing = np.sqrt(min(vigour, 1.0)) * np.sin(phase)
            bounce = _HIP * (np.cos(_LEG_SWING * swing) - 1)
            hips = _moved(gait.x, gait.y, _HIP + bounce) @ _turned(2, gait.heading)
            return joint(swing, _SWAY * np.sin(2 * np.pi * _SWAY_HERTZ * seconds), hips)

        return Mover(shape, pose_at)

    def trunk(swing: float, sway: float, hips: Pose) -> Pose:
        return hips @ _turned(0, sway + _SWAY * swing) @ _turned(2, _TWIST * swing)

    def leg(side: int) -> Mover:
        shape = Builder()
        shape.lathe([(0.06, -_HIP), (0.1, 0.0)], trousers, 8)
        hip = _moved(0, 0.1 * side, 0)
        return part(
            shape, lambda swing, _, hips: hips @ hip @ _turned(1, side * _LEG_SWING * swing)
        )

    def arm(side: int) -> Mover:
        shape = Builder()
        shape.lathe([(0.04, -0.62), (0.055, 0.0)], shirt, 8)
        shoulder = _moved(0, 0.27 * side, _SHOULDER - _HIP)

        def joint(swing: float, sway: float, hips: Pose) -> Pose:
            return trunk(swing, sway, hips) @ shoulder @ _turned(1, -side * _ARM_SWING * swing)

        return part(shape, joint)

    body = Builder()
    body.cushion((-0.13, 0.13), (-0.22, 0.22), (-0.03, 0.6), shirt, 0.06)
    head = [(0.05, 0.6), (0.095, 0.7), (0.095, 0.8), (0.05, 0.87)]
    body.lathe(head, Paint(tint=(0.8, 0.6, 0.48)), 8)
    return [part(body, trunk), leg(-1), leg(1), arm(-1), arm(1)]


def _moved(x: float, y: float, z: float) -> Pose:
    return se3.make_pose(np.eye(3), np.array([x, y, z]))


def _turned(axis: int, angle: float) -> Pose:
    return se3.exp(angle * np.eye(6)[3 + axis])
