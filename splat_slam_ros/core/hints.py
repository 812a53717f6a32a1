"""What the rest of a robot knows about one frame."""

from dataclasses import dataclass, field

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.errors import InputError


@dataclass(frozen=True, eq=False)
class ImuReadings:
    """Raw readings in the IMU's own axes, stamped by the images' clock."""

    stamps_ns: Array  # (N,) integers
    turn_rates: Array  # (N, 3) radians a second
    accelerations: Array  # (N, 3) metres a second squared; 9.81 upwards at rest
    camera_from_imu: Pose = field(default_factory=lambda: np.eye(4))

    def __post_init__(self) -> None:
        object.__setattr__(self, "stamps_ns", np.asarray(self.stamps_ns, np.int64).reshape(-1))
        count = len(self.stamps_ns)
        for name in ("turn_rates", "accelerations"):
            values = getattr(self, name)
            values = values if count or np.size(values) else np.zeros((0, 3))
            object.__setattr__(self, name, _shaped(values, name, (count, 3)))
        mounting = _shaped(self.camera_from_imu, "camera_from_imu", (4, 4))
        if not np.isfinite(mounting).all():
            raise InputError("camera_from_imu is not finite; give the IMU's pose in the camera.")
        object.__setattr__(self, "camera_from_imu", mounting)


@dataclass(frozen=True, eq=False)
class Hints:
    """Everything is optional, and holds at the frame's stamp. The camera is its optical frame."""

    # The mounting, where the base is a robot's level base and not the camera's own housing.
    base_from_camera: Pose | None = None
    # Outside odometry, such as wheels.
    odom_from_camera: Pose | None = None
    # (3,) unit vector against gravity, in the camera's frame.
    up: Array | None = None
    # (3, 3) the camera's orientation in any frame that does not turn. `imu` is used before it.
    orientation: Array | None = None
    # At least those since the previous frame. Readings that were given before are passed over.
    imu: ImuReadings | None = None
    # In a rig, the camera's pose in the first camera's frame. Without it, the mountings tell.
    first_from_camera: Pose | None = None

    def __post_init__(self) -> None:
        for name, shape in _SHAPES.items():
            if (value := getattr(self, name)) is not None:
                value = _shaped(value, name, shape)
                object.__setattr__(self, name, value if np.isfinite(value).all() else None)


_SHAPES = {
    "base_from_camera": (4, 4),
    "odom_from_camera": (4, 4),
    "first_from_camera": (4, 4),
    "up": (3,),
    "orientation": (3, 3),
}


def _shaped(values: Array, name: str, shape: tuple[int, ...]) -> Array:
    """A copy, since the caller may fill its array again."""
    array = np.array(values, np.float64)
    if array.shape != shape:
        raise InputError(f"{name} has the shape {array.shape}; give an array of shape {shape}.")
    return array
