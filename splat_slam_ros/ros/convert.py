"""Our values as ROS messages. `sources/messages.py` goes the other way."""

from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.trajectory import SECOND_NS


def time_message(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(int(stamp_ns), SECOND_NS)
    return Time(sec=seconds, nanosec=nanoseconds)


def header(stamp_ns: int, frame: str) -> Header:
    return Header(stamp=time_message(stamp_ns), frame_id=frame)


def fill_vector(vector: Any, values: Array) -> None:
    vector.x, vector.y, vector.z = map(float, values)


def fill_pose(position: Any, rotation: Any, pose: Pose) -> None:
    fill_vector(position, pose[:3, 3])
    rotation.x, rotation.y, rotation.z, rotation.w = se3.xyzw_from_pose(pose).tolist()


def pose_numbers(pose: Pose) -> Array:
    """x y z qx qy qz qw, as `cdr` takes them."""
    return np.concatenate([pose[:3, 3], se3.xyzw_from_pose(pose)])


def pose_message(pose: Pose) -> PoseMessage:
    message = PoseMessage()
    fill_pose(message.position, message.orientation, pose)
    return message


def transform(stamp_ns: int, parent: str, child: str, parent_from_child: Pose) -> TransformStamped:
    message = TransformStamped(header=header(stamp_ns, parent), child_frame_id=child)
    fill_pose(message.transform.translation, message.transform.rotation, parent_from_child)
    return message


def camera_info(stamp_ns: int, frame: str, camera: Camera) -> CameraInfo:
    return CameraInfo(
        header=header(stamp_ns, frame),
        width=camera.width,
        height=camera.height,
        distortion_model="rational_polynomial" if len(camera.distortion) == 8 else "plumb_bob",
        d=[*camera.distortion, *[0.0] * (5 - len(camera.distortion))],
        k=camera.matrix.ravel(),
        r=np.eye(3).ravel(),
        p=np.column_stack([camera.matrix, np.zeros(3)]).ravel(),
    )


def float_table(rows: Array, names: tuple[str, ...]) -> Array:
    """Rows (N, len(names)) as a table for `cdr.write_cloud`."""
    return np.ascontiguousarray(rows, "<f4").view([(name, "<f4") for name in names])[:, 0]
