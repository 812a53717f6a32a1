"""Brings the points of a moving camera to one instant.

A rolling shutter takes each row at its own time. At 40 degrees a second that is worth several
pixels.
"""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.pinhole import unproject
from splat_slam_ros.loops.places.thumbnails import typical
from splat_slam_ros.sensors.view import View

# Depths around a pixel that differ by more than this share belong to two surfaces.
_DEPTH_EDGE = 0.06
_LONGEST_READOUT = 0.04  # seconds
# How much each pair of views may say about the readout time, at most, and how much 0 weighs.
_PAIR_WEIGHT, _PRIOR_WEIGHT = 1 / 0.005**2, 1 / 0.005**2


@dataclass(frozen=True, eq=False)
class Shutter:
    """How a view was taken."""

    velocity: Array  # (6,) twist for each second, in the camera's frame
    undone: float  # the readout time that the view was corrected for


@dataclass(frozen=True, eq=False)
class SkewedPoints:
    """At the middle row's instant, the points are at `points + readout * skew`."""

    points: Array  # (N, 3)
    skew: Array  # (N, 3)
    has_depth: Array  # (N,) bool; the others are put at a typical depth

    def __getitem__(self, chosen: Array) -> "SkewedPoints":
        return SkewedPoints(self.points[chosen], self.skew[chosen], self.has_depth[chosen])


class Readout:
    """The seconds from an image's first row to its last, learnt from pairs of views.

    It stays near 0 for a global shutter, and is negative for a sensor that is upside down.
    """

    def __init__(self, seconds: float = 0.0) -> None:
        self._sum, self._weight = seconds * _PRIOR_WEIGHT, _PRIOR_WEIGHT

    @property
    def seconds(self) -> float:
        return self._sum / self._weight

    def learn(self, seconds: float, weight: float) -> None:
        weight = min(weight, _PAIR_WEIGHT)
        self._sum += weight * min(max(seconds, -_LONGEST_READOUT), _LONGEST_READOUT)
        self._weight += weight


def lift(view: View, shutter: Shutter, pixels: Array) -> SkewedPoints:
    """The points that the view shows at these pixels."""
    depth = _depth_at(view, pixels)
    points = unproject(view.camera, pixels, np.where(depth > 0, depth, typical(depth)))
    lateness = (pixels[:, 1:] + 0.5) / view.camera.height - 0.5
    skew = lateness * (points @ se3.skew(shutter.velocity[3:]).T + shutter.velocity[:3])
    return SkewedPoints(points - shutter.undone * skew, skew, depth > 0)


def _depth_at(view: View, pixels: Array) -> Array:
    """Interpolated; 0 outside the image, in a hole and on an edge."""
    corner = np.clip(np.floor(pixels), 0, (view.camera.width - 2, view.camera.height - 2))
    across, down = (pixels - corner).T
    columns, rows = corner.astype(int).T
    around = view.depth[[rows, rows, rows + 1, rows + 1], [columns, columns + 1] * 2]
    weights = np.array([1 - down, 1 - down, down, down]) * np.array([1 - across, across] * 2)
    smooth = around.max(axis=0) < (1 + _DEPTH_EDGE) * around.min(axis=0)
    return np.where(smooth & (weights.min(axis=0) >= 0), (weights * around).sum(axis=0), 0)
