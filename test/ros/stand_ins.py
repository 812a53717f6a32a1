"""Publishes what a robot's drivers do, with rclpy's own messages and no DDS profile of ours."""

import array
import time
from functools import cache

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from outside import LATCHED, PATIENCE, fill, matrix, stamp_ns
from rclpy.qos import qos_profile_system_default
from rclpy.time import Time
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core import se3
from splat_slam_ros.synth import generate

OPTICAL = "camera_color_optical_frame"
LINK_FROM_COLOR = se3.make_pose(np.eye(3), np.array([0.0, 0.015, 0.0]))
LINK_FROM_OPTICAL = LINK_FROM_COLOR @ se3.BODY_FROM_OPTICAL
REALSENSE_TOPICS = {
    "color/image": "/camera/camera/color/image_raw",
    "color/camera_info": "/camera/camera/color/camera_info",
    "depth/image": "/camera/camera/aligned_depth_to_color/image_raw",
}
_STRIDE = 2


@cache
def room(size=(320, 240)):
    return generate("room", size=size, clean=True)


@cache
def room_frame(index, size=(320, 240)):
    return room(size)[_STRIDE * index]


def room_pose(index):
    """world_from_camera"""
    return room().poses[_STRIDE * index]


def remappings(robot=""):
    """For `up`."""
    rules = (f"{name}:={robot}{topic}" for name, topic in REALSENSE_TOPICS.items())
    return [part for rule in rules for part in ("--remap", rule)]


def header(stamp, frame=OPTICAL):
    return Header(stamp=Time(nanoseconds=stamp).to_msg(), frame_id=frame)


def image(stamp, pixels, encoding, frame=OPTICAL, padding=0):
    rows = np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=99)
    message = Image(header=header(stamp, frame), encoding=encoding, step=rows.shape[1])
    message.height, message.width = pixels.shape[:2]
    message.data = array.array("B", rows.tobytes())
    return message


def millimetres(depth):
    return np.rint(1000 * depth).astype(np.uint16)


def camera_info(stamp, camera, frame=OPTICAL):
    info = CameraInfo(header=header(stamp, frame), width=camera.width, height=camera.height)
    info.distortion_model, info.d = "plumb_bob", list(camera.distortion or [0.0] * 5)
    info.k, info.r = camera.matrix.ravel(), np.eye(3).ravel()
    info.p = np.column_stack([camera.matrix, np.zeros(3)]).ravel()
    return info


def transforms(stamp, *links):
    """Each link is (parent, child, parent_from_child)."""
    message = TFMessage()
    for parent, child, pose in links:
        each = TransformStamped(header=header(stamp, parent), child_frame_id=child)
        fill(each.transform, pose)
        message.transforms.append(each)
    return message


class RealSense:
    """Driver 4.5x with aligned depth, walking through the room. It waits for tracking's answer
    to each frame, so that no test depends on the machine's speed."""

    def __init__(self, client, robot="", mounting=()):
        self.client, self.indices = client, {}  # of the room's frames, by stamp
        self.before_frame = lambda stamp, index: None
        self.stamp = time.time_ns()
        publisher, prefix = client.node.create_publisher, f"{robot}/camera/camera"
        # The driver's images have the middleware's default QoS, which keeps only the newest.
        self._images = [
            publisher(Image, f"{prefix}/{stream}/image_raw", qos_profile_system_default)
            for stream in ("color", "aligned_depth_to_color")
        ]
        self._infos = [
            publisher(CameraInfo, f"{prefix}/{stream}/camera_info", 10)
            for stream in ("color", "aligned_depth_to_color", "depth")
        ]
        publisher(Image, f"{prefix}/depth/image_rect_raw", 10)
        links = [
            ("camera_link", "camera_depth_frame", np.eye(4)),
            ("camera_depth_frame", "camera_depth_optical_frame", se3.BODY_FROM_OPTICAL),
            ("camera_link", "camera_color_frame", LINK_FROM_COLOR),
            ("camera_color_frame", OPTICAL, se3.BODY_FROM_OPTICAL),
        ]
        static = publisher(TFMessage, f"{robot}/tf_static", LATCHED)
        static.publish(transforms(self.stamp, *links, *mounting))
        self.odometry = client.record(Odometry, "odom")
        self.poses = client.record(PoseWithCovarianceStamped, "pose")

    def publish(self, index, frame=None):
        frame = frame or room_frame(index)
        self.stamp += 66_666_667
        self.indices[self.stamp] = index
        self.before_frame(self.stamp, index)
        for publisher in self._infos:
            publisher.publish(camera_info(self.stamp, frame.camera))
        self._images[0].publish(image(self.stamp, frame.color, "rgb8"))
        self._images[1].publish(image(self.stamp, millimetres(frame.depth), "16UC1"))

    def show(self, index, frame=None):
        """Again and again, until tracking answers."""
        first, deadline = self.stamp + 1, time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            self.publish(index, frame)
            if self.client.happens(lambda: _latest(self.odometry) >= first, 2.0):
                return
        raise AssertionError("tracking does not answer")

    def walk(self, indices):
        for index in indices:
            self.show(index)

    def locate(self, index):
        """Shows one frame until it has a pose in the map, and returns map_from_base."""
        first, deadline = self.stamp + 1, time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            self.show(index)
            if self.client.happens(lambda: _latest(self.poses) >= first, 1.0):
                return matrix(self.poses[-1].pose.pose)
        raise AssertionError("tracking gives no pose")


def _latest(heard):
    return stamp_ns(heard[-1]) if heard else 0


def world_from_link(index):
    return room_pose(index) @ se3.inverse(LINK_FROM_OPTICAL)
