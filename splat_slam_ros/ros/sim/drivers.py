"""Publishes what the simulated robot's drivers would, and the truth beside it."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, Imu
from std_msgs.msg import UInt32
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.ros import cdr, convert, qos
from splat_slam_ros.ros.inputs.sensors import CAMERA_FRAME
from splat_slam_ros.synth.sim.drive import Velocity
from splat_slam_ros.synth.sim.robot import Readings, SimulatedRobot

BASE, ODOM, WORLD = "base_link", "odom", "world"
# Each camera's frame, and the prefix of its topics.
_CAMERAS = ((CAMERA_FRAME, ""), (f"second_{CAMERA_FRAME}", "second/"))
_IMU_FRAME = "imu_link"
_WHEEL_COVARIANCE = np.diag([1e-4, 1e-4, 1e-6, 1e-6, 1e-6, 1e-3]).ravel()


class _CameraDriver:
    def __init__(self, node: Node, frame: str, prefix: str) -> None:
        self.frame = frame
        self.publishers = [
            node.create_publisher(kind, prefix + topic, qos.reliable(5))
            for kind, topic in (
                (CameraInfo, "color/camera_info"),
                (Image, "color/image"),
                (Image, "depth/image"),
            )
        ]

    def publish(self, frame: Frame) -> None:
        info, color, depth = self.publishers
        millimetres = np.rint(1000 * frame.depth).astype(np.uint16)
        info.publish(convert.camera_info(frame.stamp_ns, self.frame, frame.camera))
        color.publish(cdr.write_image(frame.stamp_ns, self.frame, frame.color))
        depth.publish(cdr.write_image(frame.stamp_ns, self.frame, millimetres))


class Drivers:
    """`prefix` is the robot's namespace, or nothing."""

    def __init__(
        self, node: Node, robot: SimulatedRobot, prefix: str, *, wheels: bool, imu: bool
    ) -> None:
        self._robot, publisher = robot, node.create_publisher
        self._cameras = [_CameraDriver(node, *names) for names in _CAMERAS[: len(robot.mountings)]]
        self._clock = publisher(Clock, "/clock", qos.reliable(1))
        self._imu = publisher(Imu, "imu", qos.reliable(100)) if imu else None
        self._wheels: tuple[Any, Any] | None = None
        if wheels:
            odometry = publisher(Odometry, f"{prefix}/odom", qos.reliable(50))
            self._wheels = publisher(TFMessage, "/tf", qos.reliable(100)), odometry
        self._truth = publisher(Odometry, f"{prefix}/sim/ground_truth", qos.reliable(50))
        self._counters = [
            publisher(UInt32, f"{prefix}/sim/{name}", qos.latched())
            for name in ("collisions", "falls")
        ]
        self._counts: tuple[int, int] | None = None
        parts = [(each.frame, robot.mountings[i]) for i, each in enumerate(self._cameras)]
        parts += [(_IMU_FRAME, np.eye(4))] * imu
        links = [convert.transform(robot.stamp_ns, BASE, *part) for part in parts]
        publisher(TFMessage, "/tf_static", qos.latched()).publish(TFMessage(transforms=links))

    @property
    def has_listener(self) -> bool:
        return all(each.get_subscription_count() for each in self._cameras[0].publishers)

    def publish(self, readings: Readings) -> None:
        robot, stamp = self._robot, self._robot.stamp_ns
        if self._counts != (counts := (robot.collisions, robot.falls)):
            self._counts = counts
            for publisher, count in zip(self._counters, counts, strict=True):
                publisher.publish(UInt32(data=count))
        self._clock.publish(Clock(clock=convert.time_message(stamp)))
        self._truth.publish(_odometry(stamp, WORLD, robot.place.pose, robot.velocity, 0.0))
        if self._wheels is not None:
            pose, (tf, odometry) = readings.odom_from_base, self._wheels
            tf.publish(cdr.write_transform(stamp, ODOM, BASE, convert.pose_numbers(pose)))
            odometry.publish(_odometry(stamp, ODOM, pose, readings.wheel_velocity, 1.0))
        if self._imu is not None:
            message = Imu(header=convert.header(0, _IMU_FRAME))
            message.orientation_covariance[0] = -1.0  # not given
            for sample_ns, sample in zip(readings.imu_stamps_ns, readings.imu, strict=True):
                message.header.stamp = convert.time_message(sample_ns)
                convert.fill_vector(message.angular_velocity, sample[:3])
                convert.fill_vector(message.linear_acceleration, sample[3:])
                self._imu.publish(message)
        for camera, frame in zip(self._cameras, readings.frames, strict=True):
            camera.publish(frame)


def _odometry(stamp_ns: int, frame: str, pose: Pose, velocity: Velocity, doubt: float) -> bytes:
    twist, spread = np.array([velocity[0], 0, 0, 0, 0, velocity[1]]), doubt * _WHEEL_COVARIANCE
    numbers = convert.pose_numbers(pose), spread, twist, spread
    return cdr.write_odometry(stamp_ns, frame, BASE, *numbers)
