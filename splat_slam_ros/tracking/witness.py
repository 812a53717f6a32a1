"""How far one source of motion, such as the wheels, has lately agreed with the images."""

import math

import numpy as np

from splat_slam_ros.core.arrays import Array

_SIGMAS = 3.0
# Seconds over which a miss is forgotten, and for which a source must be wrong before it is named.
_MEMORY, _PATIENCE = 0.5, 0.7


class Witness:
    def __init__(self, complaint: str) -> None:
        self.complaint = complaint
        self.excess = np.zeros(6)  # of its recent misses over what noise explains
        self._seconds_wrong = 0.0

    @property
    def is_discredited(self) -> bool:
        return self._seconds_wrong > _PATIENCE

    @property
    def is_trusted(self) -> bool:
        return self._seconds_wrong < _PATIENCE / 4

    def check(self, miss: Array, deviation: Array, seconds: float) -> None:
        """Takes the twist from its step to the tracked one, and that twist's expected size."""
        is_wrong = np.abs(miss) > _SIGMAS * deviation
        # One jump, as when odometry is reset, says little of the steps that follow.
        suspected = np.minimum(np.abs(miss), 2 * (self.excess + _SIGMAS * deviation))
        self.excess = np.maximum(
            self.excess * math.exp(-seconds / _MEMORY), np.where(is_wrong, suspected, 0)
        )
        change = min(seconds, _PATIENCE / 2) * (1 if is_wrong.any() else -0.5)
        self._seconds_wrong = min(max(self._seconds_wrong + change, 0.0), 2 * _PATIENCE)
