"""What a frame measured, as a few thousand rays."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Rays:
    """Vectors from the sensor, as (3, N) float32 so that each coordinate is contiguous."""

    origin: Array  # (3,) the sensor, from the camera
    points: Array  # to what was measured
    beyond: Array  # to the end of the range, where something farther was measured
    blank: Array  # directions in which nothing was measured

    def rotated(self, rotation: Array) -> "Rays":
        turn = rotation.astype(np.float32)
        return Rays(
            rotation @ self.origin, turn @ self.points, turn @ self.beyond, turn @ self.blank
        )
