"""Where the bags of RealSense Viewer, and of its SDK, depart from those of ROS.

Their messages name no frame, so each stream's part of the topic name serves as one.
"""

import re
from collections.abc import Callable
from contextlib import suppress

from splat_slam_ros.core import se3
from splat_slam_ros.core.transform_tree import TransformTree
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message

_SENSOR = r"/device_\d+/sensor_\d+"
_STREAM = re.compile(rf"({_SENSOR}/[A-Za-z]+_\d+)/(image/data|info/camera_info)")
_MOUNTING = re.compile(rf"({_SENSOR}/[A-Za-z]+_\d+)/tf/(\d+)")
DEPTH_UNIT = re.compile(rf"({_SENSOR}/)option/Depth[ _]Units/value")  # in metres


def decode(topic: str, data: bytes, standard: Callable[[bytes], Message]) -> Message:
    """A ROS 1 message. Those of other recorders are left to `standard`."""
    match = _STREAM.fullmatch(topic)
    if match is None:
        return standard(data)
    message = None
    with suppress(Exception):  # newer versions add a float to each image, older ones do not
        message = standard(data[:-4])
    message = message or standard(data)
    message.header.frame_id = match[1]
    return message


def add_mounting(tree: TransformTree, topic: str, transform: Message) -> None:
    """A stream's Transform leads to it from the reference that the topic's last part numbers."""
    if match := _MOUNTING.fullmatch(topic):
        stream_from_reference = messages.pose(transform.translation, transform.rotation)
        tree.add(f"reference_{match[2]}", match[1], se3.inverse(stream_from_reference))
