"""Where the bags of RealSense Viewer, and of its SDK, depart from those of ROS.

Each stream's part of the topic name serves as its frame, since their `.bag` files name none.
Their `.db3` files hold the calibration as text, which is turned into the usual messages here.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from types import SimpleNamespace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.transform_tree import TransformTree
from splat_slam_ros.io.bags import storage
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message

TEXT = "std_msgs/msg/String"
_SENSOR = r"/device_\d+/sensor_\d+"
_PREFIX = rf"({_SENSOR}/[A-Za-z]+_\d+)"
_STREAM = re.compile(rf"{_PREFIX}/(image/data|info/camera_info)")
_FRAMES = re.compile(rf"{_PREFIX}/(image|imu)/data(/compressed(Depth)?)?")
_INTRINSICS = re.compile(rf"{_PREFIX}/camera_info")
_MOUNTING = re.compile(rf"{_PREFIX}/tf/(?:ref_)?(\d+)")
DEPTH_UNIT = re.compile(rf"({_SENSOR}/)option/Depth[ _]Units/value")  # in metres
_TEXT_KINDS = (
    (_INTRINSICS, "sensor_msgs/msg/CameraInfo"),
    (_MOUNTING, "geometry_msgs/msg/Transform"),
    (DEPTH_UNIT, "std_msgs/msg/Float32"),
)
# The label of pixels that PNG cannot hold, such as `YUYV; zstd; 640x480 step=1280`.
_PACKED = re.compile(r"(\w+); zstd; (\d+)x(\d+) step=(\d+)")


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


def meant_kind(topic: str, stored_kind: str) -> str:
    """The type of the messages that `translate` gives."""
    meant = (kind for pattern, kind in _TEXT_KINDS if pattern.fullmatch(topic))
    return next(meant, stored_kind) if stored_kind == TEXT else stored_kind


def translate(topic: str, message: Message) -> Message:
    """A ROS 2 message. Those of other recorders stay as they are."""
    if match := _FRAMES.fullmatch(topic):
        message.header.frame_id = match[1]
        packed = _PACKED.fullmatch(getattr(message, "format", ""))
        return _unpacked(message, packed) if packed else message
    if message.__msgtype__ != TEXT:
        return message
    if match := _INTRINSICS.fullmatch(topic):
        return _camera_info(match[1], _entries(message))
    if _MOUNTING.fullmatch(topic):
        return _transform(_entries(message))
    return SimpleNamespace(data=float(message.data)) if DEPTH_UNIT.fullmatch(topic) else message


def metadata_topic(topic: str) -> str | None:
    match = _FRAMES.fullmatch(topic)
    return f"{match[1]}/{match[2]}/metadata" if match else None


def exposure_ns(metadata: Message) -> int | None:
    """When the camera took a frame. A `.db3`'s stamps only say when it reached the computer."""
    text = _entries(metadata).get("timestamp", "")
    return int(Decimal(text) * 1_000_000) if re.fullmatch(r"\d{1,13}(\.\d*)?", text) else None


def _entries(text: Message) -> dict[str, str]:
    return dict(entry.split("=", 1) for entry in text.data.split(";") if "=" in entry)


def _numbers(text: str) -> list[float]:
    return [float(value) for value in text.split(",") if value]


def _camera_info(frame: str, entries: dict[str, str]) -> Message:
    fx, fy, cx, cy = (float(entries[name]) for name in ("fx", "fy", "ppx", "ppy"))
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=frame, stamp=SimpleNamespace(sec=0, nanosec=0)),
        width=int(entries["width"]),
        height=int(entries["height"]),
        distortion_model="equidistant" if "Kannala" in entries.get("model", "") else "plumb_bob",
        d=_numbers(entries.get("coeffs", "")),
        k=[fx, 0, cx, 0, fy, cy, 0, 0, 1],
        p=[0] * 12,
        binning_x=0,
        binning_y=0,
        roi=SimpleNamespace(width=0, height=0),
    )


def _transform(entries: dict[str, str]) -> Message:
    rotation = np.reshape(_numbers(entries["rotation"]), (3, 3), order="F")
    quaternion = se3.quaternion_from_rotation(se3.nearest_rotation(rotation))
    shift = _numbers(entries["translation"])
    return SimpleNamespace(
        translation=SimpleNamespace(**dict(zip("xyz", shift, strict=True))),
        rotation=SimpleNamespace(**dict(zip("wxyz", quaternion, strict=True))),
    )


def _unpacked(message: Message, label: re.Match[str]) -> Message:
    width, height, step = map(int, label.groups()[1:])
    size = min(height * step, storage.MAX_RECORD_BYTES)
    return SimpleNamespace(
        header=message.header,
        encoding=label[1],
        width=width,
        height=height,
        step=step,
        is_bigendian=0,
        data=storage.unpack(bytes(message.data), "zstd", size),
    )


def add_mounting(tree: TransformTree, topic: str, transform: Message) -> None:
    """A stream's Transform leads to it from the reference that the topic's last part numbers."""
    if match := _MOUNTING.fullmatch(topic):
        stream_from_reference = messages.pose(transform.translation, transform.rotation)
        tree.add(f"reference_{match[2]}", match[1], se3.inverse(stream_from_reference))
