"""Predicts the camera's motion from an IMU, whose biases it learns from the tracked motion."""

from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.hints import ImuReadings
from splat_slam_ros.core.imu_noise import BIAS_WALK, FIRST_BIAS, GRAVITY, NOISE_DENSITY, SCALE_ERROR
from splat_slam_ros.core.trajectory import SECOND_NS

_KEPT = 4000  # readings
# A reading stands for the time round it, up to this long.
_LONGEST_HOLD_NS = SECOND_NS // 10
_LONGEST_INTERVAL = 0.025  # seconds, for accelerations to add up to a velocity
_LONGEST_STEP_NS = 3 * SECOND_NS
# The state's parts, all in the camera's frame.
_VELOCITY, _GRAVITY, _GYRO_BIAS, _FORCE_BIAS = (slice(i, i + 3) for i in range(0, 12, 3))
_FIRST_DEVIATION = np.repeat((2.0, 2.0, *FIRST_BIAS), 3)
# The squared Mahalanobis distance that six normal errors pass once in ten thousand times.
_GATE = 28.0
_EYE = np.eye(3)


class ImuHistory:
    """The latest readings, in order of time."""

    def __init__(self) -> None:
        self._camera_from_imu: Pose = np.eye(4)
        self._stamps, self._values = np.zeros(0, np.int64), np.zeros((0, 6))

    def add(self, readings: ImuReadings) -> None:
        values = np.hstack([readings.turn_rates, readings.accelerations])
        sound = (np.abs(values) < 1e4).all(axis=1)
        stamps, first = np.unique(readings.stamps_ns[sound], return_index=True)
        if len(stamps):
            kept = slice(int(np.searchsorted(self._stamps, stamps[0])))
            self._stamps = np.concatenate([self._stamps[kept], stamps])[-_KEPT:]
            self._values = np.concatenate([self._values[kept], values[sound][first]])[-_KEPT:]
            self._camera_from_imu = readings.camera_from_imu

    def between(self, start_ns: int, end_ns: int) -> Array | None:
        """(N, 7): the seconds, mean turn rate and mean acceleration of each interval.

        They are the camera's own, in its frame. None unless readings cover all of the time.
        """
        if not (len(self._stamps) and 0 < end_ns - start_ns <= _LONGEST_STEP_NS):
            return None
        first, last = np.searchsorted(self._stamps, (start_ns + 1, end_ns))
        near = slice(max(first - 1, 0), last + 1)
        times, values = (self._stamps[near] - start_ns).astype(float), self._values[near]
        ends = np.concatenate([[0], self._stamps[first:last] - start_ns, [end_ns - start_ns]])
        gaps = np.concatenate([[times[0], ends[-1] - times[-1]], np.diff(times) / 2])
        if gaps.max() > _LONGEST_HOLD_NS:
            return None
        rotation, lever = self._camera_from_imu[:3, :3], se3.skew(self._camera_from_imu[:3, 3])
        at_ends = np.array([np.interp(ends, times, column) for column in values.T]).T
        at_ends = (at_ends.reshape(-1, 3) @ rotation.T).reshape(-1, 6)
        seconds, means = np.diff(ends)[:, None] / SECOND_NS, (at_ends[1:] + at_ends[:-1]) / 2
        # Away from the camera, an IMU also feels the swing of its lever.
        rates, swing = means[:, :3], at_ends[:, :3] @ lever
        means[:, 3:] -= np.diff(swing, axis=0) / seconds + np.cross(rates, rates @ lever)
        return np.hstack([seconds, means])

    def up(self) -> Array | None:
        """In the camera's frame, from the last few readings, for a start."""
        force = self._values[-40:, 3:].mean(axis=0) if len(self._values) else np.zeros(3)
        size = np.linalg.norm(force)
        return self._camera_from_imu[:3, :3] @ force / size if size > 1e-3 else None


@dataclass(frozen=True, eq=False)
class InertialStep:
    """The readings between two frames, integrated."""

    previous_from_camera: Pose
    covariance: Array  # (6, 6)
    seconds: float
    velocity_change: Array  # without gravity's
    by_state: Array  # (6, 12): how the step depends on the state
    has_forces: bool


class InertialFilter:
    """A Kalman filter of velocity, gravity and both biases. The tracked steps are its evidence."""

    def __init__(self) -> None:
        self._state, self._covariance = np.zeros(12), np.diag(_FIRST_DEVIATION**2)
        self._is_started = False

    @property
    def velocity(self) -> Array:
        return self._state[_VELOCITY].copy()

    @property
    def gravity(self) -> Array:
        return self._state[_GRAVITY].copy()

    @property
    def biases(self) -> Array:
        """(6,) the gyroscope's and the accelerometer's."""
        return self._state[6:].copy()

    def interrupt(self) -> None:
        """After a gap in the readings, only the biases are still known."""
        self._state[:6], self._covariance[:6], self._covariance[:, :6] = 0, 0, 0
        self._covariance[:6, :6] = np.diag(_FIRST_DEVIATION[:6] ** 2)
        self._is_started = False

    def predict(self, intervals: Array) -> InertialStep:
        force, has_forces = intervals[:, 4:].mean(axis=0), can_be_followed(intervals)
        if has_forces and not self._is_started:
            self._state[_GRAVITY], self._is_started = -GRAVITY * force / np.linalg.norm(force), True
        pose, change = integrated(intervals, self._state[6:])
        seconds = float(intervals[:, 0].sum())
        pose[:3, 3] += seconds * (self._state[_VELOCITY] + seconds / 2 * self._state[_GRAVITY])
        by_state = np.zeros((6, 12))
        back = pose[:3, :3].T
        by_state[:3, _VELOCITY], by_state[:3, _GRAVITY] = seconds * back, seconds**2 / 2 * back
        by_state[:3, _FORCE_BIAS], by_state[3:, _GYRO_BIAS] = (
            -(seconds**2) / 2 * back,
            -seconds * _EYE,
        )
        noise = (
            NOISE_DENSITY[1] ** 2 * seconds**3 / 3 if has_forces else 1.0,
            NOISE_DENSITY[0] ** 2 * seconds + (SCALE_ERROR * se3.angle(pose)) ** 2,
        )
        covariance = by_state @ self._covariance @ by_state.T + np.diag(np.repeat(noise, 3))
        return InertialStep(pose, covariance, seconds, change, by_state, has_forces)

    def advance(self, step: InertialStep, seen: tuple[Pose, Array] | None) -> None:
        """Moves on to the step's end. `seen` is that step by other means, and its covariance."""
        if seen is not None:
            miss = se3.log(se3.inverse(step.previous_from_camera) @ seen[0])
            weight = np.linalg.inv(step.covariance + seen[1])
            # A step that cannot be true moves the state no further than one that just could.
            weight /= max(1.0, miss @ weight @ miss / _GATE)
            gain = self._covariance @ step.by_state.T @ weight
            self._state += gain @ miss
            self._covariance -= gain @ step.by_state @ self._covariance
        if not step.has_forces:
            self.interrupt()
            return
        state, seconds, back = self._state, step.seconds, step.previous_from_camera[:3, :3].T
        state[_VELOCITY] = back @ (
            state[_VELOCITY] + seconds * state[_GRAVITY] + step.velocity_change
        )
        state[_GRAVITY] = back @ state[_GRAVITY]
        change = np.eye(12)
        change[_VELOCITY, _VELOCITY] = change[_GRAVITY, _GRAVITY] = back
        change[_VELOCITY, _GRAVITY], change[_VELOCITY, _FORCE_BIAS] = (
            seconds * back,
            -seconds * back,
        )
        change[_GRAVITY, _GYRO_BIAS] = -seconds * se3.skew(state[_GRAVITY])
        densities = (NOISE_DENSITY[1], GRAVITY * NOISE_DENSITY[0], *BIAS_WALK)
        noise = seconds * np.repeat(densities, 3) ** 2
        noise[_GRAVITY] += (GRAVITY * SCALE_ERROR * se3.angle(step.previous_from_camera)) ** 2
        covariance = change @ self._covariance @ change.T + np.diag(noise)
        self._covariance = (covariance + covariance.T) / 2


def can_be_followed(intervals: Array) -> bool:
    """False where the accelerometer is absent, reads in other units, or is read too seldom."""
    size = np.linalg.norm(intervals[:, 4:], axis=1).mean()
    return bool(GRAVITY / 4 < size < 4 * GRAVITY and intervals[:, 0].mean() < _LONGEST_INTERVAL)


def integrated(intervals: Array, biases: Array) -> tuple[Pose, Array]:
    """The pose and the velocity that the readings alone lead to, from rest."""
    rotation, position, velocity = _EYE, np.zeros(3), np.zeros(3)
    for seconds, values in zip(intervals[:, 0], intervals[:, 1:] - biases, strict=True):
        half = cv2.Rodrigues(values[:3] * (seconds / 2))[0]
        rotation = rotation @ half
        change = rotation @ values[3:] * seconds
        position += (velocity + change / 2) * seconds
        velocity += change
        rotation = rotation @ half
    return se3.make_pose(rotation, position), velocity
