"""Publishes frames as a robot's drivers would."""

from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, Imu, PointCloud2
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame, Scan
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.ros import cdr, convert, qos
from splat_slam_ros.ros.inputs.sensors import CAMERA_FRAME
from splat_slam_ros.settings.frames import FrameSettings

_LIDAR_FRAME = "lidar"
_GRAVITY = 9.80665


class RecordedSensors:
    def __init__(self, node: Node, frames: FrameSettings, first: Frame, hints: Hints) -> None:
        self._node, self._frames = node, frames
        self._base = frames.base or "base_link"
        publisher = node.create_publisher
        self._clock = publisher(Clock, "/clock", qos.reliable(1))
        self._info = publisher(CameraInfo, "color/camera_info", qos.reliable(5))
        self._color = publisher(Image, "color/image", qos.reliable(5))
        kind, topic = (Image, "depth/image") if first.scan is None else (PointCloud2, "points")
        self._range = publisher(kind, topic, qos.reliable(5))
        # Made when first needed: tracking waits a moment for any transform that has a publisher.
        self._optional: dict[str, Any] = {}
        self._mountings: list[tuple[str, str, Pose]] = []
        self._calibration: tuple[Camera, CameraInfo] | None = None
        self._attitude: tuple[int, Array] | None = None
        self._publish_robot(first, hints)

    @property
    def has_listener(self) -> bool:
        return all(each.get_subscription_count() for each in (self._color, self._range, self._info))

    @property
    def has_met_everyone(self) -> bool:
        """Whether each subscription that has been discovered is also connected."""
        publishers = (self._clock, self._info, self._color, self._range, *self._optional.values())
        count = self._node.count_subscribers
        return all(each.get_subscription_count() >= count(each.topic_name) for each in publishers)

    def drain(self) -> None:
        """Gives the last images time to arrive."""
        for publisher in (self._color, self._range):
            publisher.wait_for_all_acked(Duration(seconds=1))

    def tick(self, stamp_ns: int) -> None:
        self._clock.publish(Clock(clock=convert.time_message(stamp_ns)))

    def publish(self, frame: Frame, hints: Hints) -> None:
        stamp = frame.stamp_ns
        self.tick(stamp)
        self._publish_robot(frame, hints)
        if self._calibration is None or self._calibration[0] != frame.camera:
            self._calibration = frame.camera, convert.camera_info(0, CAMERA_FRAME, frame.camera)
        self._calibration[1].header.stamp = convert.time_message(stamp)
        self._info.publish(self._calibration[1])
        self._color.publish(cdr.write_image(stamp, CAMERA_FRAME, frame.color))
        if frame.scan is None:
            depth_stamp = stamp if frame.depth_stamp_ns is None else frame.depth_stamp_ns
            self._range.publish(cdr.write_image(depth_stamp, CAMERA_FRAME, frame.depth))
        else:
            self._range.publish(cdr.write_cloud(stamp, _LIDAR_FRAME, _table(frame.scan)))

    def _publish_robot(self, frame: Frame, hints: Hints) -> None:
        stamp, mountings = frame.stamp_ns, []
        if hints.base_from_camera is not None:
            mountings.append((self._base, CAMERA_FRAME, hints.base_from_camera))
        if frame.scan is not None:
            mountings.append((CAMERA_FRAME, _LIDAR_FRAME, frame.scan.camera_from_lidar))
        if _differ(mountings, self._mountings):
            self._mountings = mountings
            transforms = [convert.transform(stamp, *mounting) for mounting in mountings]
            self._send("/tf_static", TFMessage(transforms=transforms), qos.latched())
        if (pose := hints.odom_from_camera) is not None:
            body = CAMERA_FRAME
            if hints.base_from_camera is not None:
                body, pose = self._base, pose @ se3.inverse(hints.base_from_camera)
            transform = convert.transform(stamp, self._frames.odom, body, pose)
            self._send("/tf", TFMessage(transforms=[transform]), qos.reliable(100))
        if hints.up is not None and hints.orientation is not None:
            self._send("imu", self._imu(stamp, hints.up, hints.orientation), qos.reliable(50))

    def _imu(self, stamp_ns: int, up: Array, orientation: Array) -> Imu:
        """One sample for each frame, in the camera's own axes."""
        message = Imu(header=convert.header(stamp_ns, CAMERA_FRAME))
        message.orientation_covariance[0] = -1.0  # not given
        convert.fill_vector(message.linear_acceleration, _GRAVITY * up)
        if self._attitude is not None and stamp_ns > self._attitude[0]:
            turn = se3.log(se3.make_pose(self._attitude[1].T @ orientation, np.zeros(3)))[3:]
            seconds = (stamp_ns - self._attitude[0]) / SECOND_NS
            convert.fill_vector(message.angular_velocity, turn / seconds)
        self._attitude = stamp_ns, orientation
        return message

    def _send(self, topic: str, message: object, profile: object) -> None:
        if topic not in self._optional:
            self._optional[topic] = self._node.create_publisher(type(message), topic, profile)
        self._optional[topic].publish(message)


def _differ(first: list[tuple[str, str, Pose]], second: list[tuple[str, str, Pose]]) -> bool:
    return len(first) != len(second) or any(
        np.abs(one[2] - other[2]).max() > 1e-6 for one, other in zip(first, second, strict=True)
    )


def _table(scan: Scan) -> Array:
    if scan.times is None:
        return convert.float_table(scan.points, ("x", "y", "z"))
    return convert.float_table(np.column_stack([scan.points, scan.times]), ("x", "y", "z", "time"))
