"""What a consumer MEMS IMU, such as a depth camera's own, makes of an exact motion."""

import numpy as np
from numpy.random import Generator

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array

IMU_HERTZ = 200
GRAVITY = np.array([0.0, 0.0, -9.80665])

# Each pair is the gyroscope's (radians a second) and the accelerometer's (metres a second squared).
_NOISE_DENSITY = (2.5e-4, 2e-3)  # for each root hertz
_FIRST_BIAS = (5e-3, 6e-2)
_BIAS_WALK = (4e-5, 1e-3)  # for each root second
_RANGE = (17.5, 39.0)
_AXIS_ERROR = 0.003  # of each axis's scale, and in radians of its direction


def exact_readings(world_from_imu: Array, hertz: float = IMU_HERTZ) -> Array:
    """(N - 2, 6) turn rates and specific forces at all of N evenly timed poses but the ends."""
    turns = se3.inverse(world_from_imu[:-2]) @ world_from_imu[2:]
    rates = np.array([se3.log(turn)[3:] for turn in turns]) * hertz / 2
    forces = np.diff(world_from_imu[:, :3, 3], 2, axis=0) * hertz**2 - GRAVITY
    return np.c_[rates, np.einsum("nji,nj->ni", world_from_imu[1:-1, :3, :3], forces)]


class ImuNoise:
    """One device: its axes are a little off, its biases wander, and it saturates."""

    def __init__(self, rng: Generator, hertz: float = IMU_HERTZ) -> None:
        self._rng, self._hertz = rng, hertz
        self._axes = np.eye(6) + np.kron(np.eye(2), np.ones((3, 3))) * rng.normal(
            0, _AXIS_ERROR, (6, 6)
        )
        self.bias = rng.normal(0, np.repeat(_FIRST_BIAS, 3))  # (6,), as of the last reading

    def __call__(self, exact: Array) -> Array:
        """Takes the next readings (N, 6), in order."""
        steps = self._rng.normal(0, np.repeat(_BIAS_WALK, 3) / np.sqrt(self._hertz), exact.shape)
        biases = self.bias + np.cumsum(steps, axis=0)
        self.bias = biases[-1]
        noise = self._rng.normal(
            0, np.repeat(_NOISE_DENSITY, 3) * np.sqrt(self._hertz), exact.shape
        )
        limit = np.repeat(_RANGE, 3)
        return np.clip(exact @ self._axes.T + biases + noise, -limit, limit)
