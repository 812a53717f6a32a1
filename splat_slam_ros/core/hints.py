"""What the rest of a robot knows about one frame."""

from dataclasses import dataclass

from splat_slam_ros.core.arrays import Array, Pose


@dataclass(frozen=True, eq=False)
class Hints:
    """Everything is optional, and holds at the frame's stamp."""

    # The mounting, where the base is a robot's level base and not the camera's own housing.
    base_from_camera: Pose | None = None
    # Outside odometry, such as wheels.
    odom_from_camera: Pose | None = None
    # (3,) unit vector against gravity, in the camera's optical frame.
    up: Array | None = None
    # (3, 3) integrated gyroscope: the camera's orientation in any frame that does not turn.
    orientation: Array | None = None
