"""The simulated robot: a command goes in, and what its sensors measured comes out."""

import math
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.synth.imu import GRAVITY, ImuNoise
from splat_slam_ros.synth.recording import RGBD_CAMERA, GeneratedRecording
from splat_slam_ros.synth.sensors import SensorNoise
from splat_slam_ros.synth.sim.drive import Place, Velocity, accelerated, as_measured
from splat_slam_ros.synth.sim.stage import Stage

_IMU_HERTZ = 100  # about; a whole number of samples falls between two frames
# A robot that is held up counts again only after it has driven this many metres.
_LET_GO = 0.05


def _mounting(x: float, y: float, yaw: float) -> Pose:
    """0.5 m up and 15 degrees down, it sees the floor from 0.6 m ahead."""
    pitch = se3.exp(math.radians(15) * np.eye(6)[4])
    pose = Place(x, y, math.radians(yaw)).pose @ pitch @ se3.BODY_FROM_OPTICAL
    pose[2, 3] = 0.5
    return pose


# base_from_camera, of the first camera and of the second, which looks to the left.
MOUNTINGS = (_mounting(0.1, 0.0, 0.0), _mounting(0.0, 0.1, 70.0))


@dataclass(frozen=True, eq=False)
class Readings:
    frames: tuple[Frame, ...]  # one for each camera
    imu_stamps_ns: Array  # (N,), since the previous frame
    imu: Array  # (N, 6) turn rates and specific forces, at the base's origin and in its axes
    odom_from_base: Pose  # by the wheels, which drift
    wheel_velocity: Velocity


class SimulatedRobot:
    def __init__(
        self,
        stage: Stage,
        start: Place,
        *,
        size: tuple[int, int],
        hertz: float,
        cameras: int = 1,
        seed: int = 0,
    ) -> None:
        if stage.touches(start) or not stage.supports(start):
            raise InputError(
                f"The robot does not fit at ({start.x:g}, {start.y:g}); start it on free floor."
            )
        self._stage, self._rng = stage, np.random.default_rng(seed)
        # Pixels are square, so a wider image sees more.
        square = RGBD_CAMERA.resized(size[1] * 4 // 3, size[1])
        self.camera = Camera(*size, square.fy, square.fy, (size[0] - 1) / 2, square.cy)
        self.mountings = MOUNTINGS[:cameras]
        self._noise = SensorNoise(self.camera, self._rng)
        self._steps = math.ceil(_IMU_HERTZ / hertz)
        self._step_ns = round(SECOND_NS / hertz / self._steps)
        self._imu = ImuNoise(self._rng, SECOND_NS / self._step_ns)
        self.stamp_ns = GeneratedRecording.first_stamp_ns
        self.place, self._by_wheels = start, Place()
        self.velocity: Velocity = (0.0, 0.0)
        self.collisions = self.falls = 0
        self.distance, self._held_at = 0.0, -math.inf

    @property
    def seconds(self) -> float:
        return (self.stamp_ns - GeneratedRecording.first_stamp_ns) / SECOND_NS

    def step(self, command: Velocity) -> Readings:
        """Drives on until the next frame. What it hits or would fall into stops it."""
        seconds, before = self._step_ns / SECOND_NS, self.velocity
        velocities, place = [before], self.place
        for _ in range(self._steps):
            velocities.append(accelerated(velocities[-1], command, seconds))
            place = place.moved(*np.multiply(velocities[-1], seconds))
        if self._is_held(place):
            velocities[1:] = [(0.0, turn_rate) for _, turn_rate in velocities[1:]]
            place = Place(self.place.x, self.place.y, place.heading)
        for velocity in velocities[1:]:
            measured = as_measured(velocity, self._rng)
            self._by_wheels = self._by_wheels.moved(*np.multiply(measured, seconds))
            self.distance += abs(velocity[0]) * seconds
        stamps = self.stamp_ns + self._step_ns * np.arange(1, self._steps + 1)
        self.place, self.velocity, self.stamp_ns = place, velocities[-1], int(stamps[-1])
        self._stage.advance(seconds * self._steps, place)
        frames = tuple(map(self._photograph, range(len(self.mountings))))
        imu = self._imu(_felt(np.array(velocities), seconds))
        return Readings(frames, stamps, imu, self._by_wheels.pose, measured)

    def _is_held(self, place: Place) -> bool:
        if (place.x, place.y) == (self.place.x, self.place.y):
            return False
        hits, falls = self._stage.touches(place), not self._stage.supports(place)
        if hits or falls:
            is_new = self.distance - self._held_at > _LET_GO
            self.collisions += hits and is_new
            self.falls += falls and is_new
            self._held_at = self.distance
        return hits or falls

    def _photograph(self, index: int) -> Frame:
        pose = self.place.pose @ self.mountings[index]
        view, returns = self._stage.view(self.camera, pose, self.seconds)
        color, depth = self._noise.color(view, self._rng), self._noise.depth(view, self._rng)
        return Frame(self.stamp_ns, color, depth * returns, self.camera, camera_index=index)


def _felt(velocities: Array, seconds: float) -> Array:
    """An exact IMU's readings (N, 6), from velocities (N + 1, 2) that are this far apart."""
    speed, turn_rate = velocities[1:].T
    readings = np.zeros((len(speed), 6))
    readings[:, 2], readings[:, 3] = turn_rate, np.diff(velocities[:, 0]) / seconds
    readings[:, 4], readings[:, 5] = speed * turn_rate, -GRAVITY[2]
    return readings
