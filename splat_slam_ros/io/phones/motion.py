"""A phone's IMU and poses, as hints for tracking."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io.recording import Notes
from splat_slam_ros.sensors.imu import ImuFilter
from splat_slam_ros.settings.frames import FrameSettings

_GRAVITY = 9.80665
# Core Motion's x is the screen's right and y its top; the camera's sensor lies on its side.
_CAMERA_FROM_DEVICE = np.array([[0.0, -1, 0], [-1, 0, 0], [0, 0, -1]])
# As in a bag, a frame's hints are taken a little after it.
_READ_AHEAD_NS = SECOND_NS // 4


@dataclass(frozen=True, eq=False)
class Inertia:
    """An IMU's readings in the order of their stamps, in the stored image's optical frame."""

    stamps_ns: Array  # (N,)
    turn_rates: Array  # (N, 3) rad/s
    forces: Array  # (N, 3) m/s², pointing up at rest

    @classmethod
    def from_core_motion(cls, stamps_ns: Array, rates: Array, accelerations: Array) -> "Inertia":
        """Its accelerations point down at rest. Apps pass them on in g, or in m/s²."""
        is_in_g = np.median(np.linalg.norm(accelerations, axis=1)) < np.sqrt(_GRAVITY)
        forces = -accelerations * (_GRAVITY if is_in_g else 1)
        order = np.argsort(stamps_ns, kind="stable")
        turn = _CAMERA_FROM_DEVICE.T
        return cls(stamps_ns[order], rates[order] @ turn, forces[order] @ turn)

    def ups(self) -> Array:
        return self.forces / _GRAVITY


class PhoneHints:
    """For one pass through a capture."""

    def __init__(
        self,
        inertia: Inertia | None,
        upright_from_stored: Pose,
        poses: dict[int, Pose],
        notes: Notes,
    ) -> None:
        self._inertia, self._poses, self._notes = inertia, poses, notes
        self._turn = upright_from_stored[:3, :3]
        self._filter, self._read = ImuFilter(), 0
        self._asked_ns: int | None = None

    def at(self, stamp_ns: int, frames: FrameSettings) -> Hints | None:
        pose = self._poses.get(stamp_ns) if frames.odometry == "external" else None
        if pose is not None:
            self._notes.warn(
                "The phone's poses serve as odometry, so `eval` is no independent check here."
            )
        self._read_until(stamp_ns + _READ_AHEAD_NS)
        since_ns, self._asked_ns = min(self._asked_ns or stamp_ns, stamp_ns), stamp_ns
        if attitude := self._filter.at(stamp_ns):
            # The IMU is a few centimetres from the camera, and no app says where.
            readings = self._filter.readings(since_ns, camera_from_imu=np.eye(4))
            return Hints(None, pose, attitude.up, attitude.orientation, readings)
        return None if pose is None else Hints(odom_from_camera=pose, up=pose[2, :3])

    def _read_until(self, stamp_ns: int) -> None:
        imu = self._inertia
        while imu and self._read < len(imu.stamps_ns) and imu.stamps_ns[self._read] <= stamp_ns:
            rate, force = imu.turn_rates[self._read], imu.forces[self._read]
            self._filter.add(int(imu.stamps_ns[self._read]), self._turn @ rate, self._turn @ force)
            self._read += 1
