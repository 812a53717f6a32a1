"""Large and frequent messages, read from and written to their serialised form.

rclpy's own conversion costs milliseconds for each megabyte, and as much for a frame's poses.
"""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from splat_slam_ros.core.arrays import Array

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_ENCODINGS = {("u1", 3): "rgb8", ("u2", 1): "16UC1", ("f4", 1): "32FC1"}
_FIELDS = {"u": 6, "f": 7}  # PointField's UINT32 and FLOAT32


@dataclass(frozen=True, eq=False)
class ImageView:
    """Has the fields of sensor_msgs/Image."""

    header: Header
    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int
    data: memoryview


@dataclass(frozen=True, eq=False)
class CompressedImageView:
    """Has the fields of sensor_msgs/CompressedImage."""

    header: Header
    format: str
    data: memoryview


@dataclass(frozen=True)
class FieldView:
    name: str
    offset: int
    datatype: int
    count: int


@dataclass(frozen=True, eq=False)
class CloudView:
    """Has the fields of sensor_msgs/PointCloud2."""

    header: Header
    height: int
    width: int
    fields: tuple[FieldView, ...]
    is_bigendian: int
    point_step: int
    row_step: int
    data: memoryview


class _Reader:
    """Raises ValueError at the end of the message."""

    def __init__(self, serialized: bytes) -> None:
        self._order = "<" if serialized[1:2] == b"\x01" else ">"
        self._body = memoryview(serialized)[4:]
        self._position = 0

    def number(self, code: str = "I") -> Any:
        size = struct.calcsize(code)
        self._position += -self._position % size
        return struct.unpack(self._order + code, self._take(size))[0]

    def data(self) -> memoryview:
        return self._take(self.number())

    def text(self) -> str:
        return str(self.data()[:-1], "utf-8", "replace")

    def header(self) -> Header:
        stamp = Time(sec=self.number("i"), nanosec=self.number())
        return Header(stamp=stamp, frame_id=self.text())

    def _take(self, size: int) -> memoryview:
        start, self._position = self._position, self._position + size
        if self._position > len(self._body):
            raise ValueError("the message is cut off")
        return self._body[start : self._position]


def read_image(serialized: bytes) -> ImageView:
    read = _Reader(serialized)
    header, height, width = read.header(), read.number(), read.number()
    return ImageView(
        header, height, width, read.text(), read.number("B"), read.number(), read.data()
    )


def read_compressed_image(serialized: bytes) -> CompressedImageView:
    read = _Reader(serialized)
    return CompressedImageView(read.header(), read.text(), read.data())


def read_cloud(serialized: bytes) -> CloudView:
    read = _Reader(serialized)
    header, height, width = read.header(), read.number(), read.number()
    fields = tuple(
        FieldView(read.text(), read.number(), read.number("B"), read.number())
        for _ in range(read.number())
    )
    big_endian, point_step, row_step = read.number("B"), read.number(), read.number()
    return CloudView(header, height, width, fields, big_endian, point_step, row_step, read.data())


def read_bytes(serialized: bytes) -> memoryview:
    """The data of a std_msgs/UInt8MultiArray without dimensions."""
    read = _Reader(serialized)
    if read.number() or read.number():
        raise ValueError("the array has a layout")
    return read.data()


def write_bytes(*parts: bytes | memoryview) -> bytes:
    """A std_msgs/UInt8MultiArray of these parts. Its data begins 16 bytes in."""
    return b"".join([_LITTLE_ENDIAN, struct.pack("<III", 0, 0, sum(map(len, parts))), *parts])


def write_image(stamp_ns: int, frame: str, image: Array) -> bytes:
    """A sensor_msgs/Image of uint8 RGB, or of uint16 or float32 depth."""
    height, width = image.shape[:2]
    channels = image.shape[2] if image.ndim == 3 else 1
    encoding = _ENCODINGS[image.dtype.str[1:], channels]
    head = _padded(
        _header(stamp_ns, frame) + struct.pack("<II", height, width) + _text(encoding) + b"\x00"
    )
    head += struct.pack("<II", image.nbytes // height, image.nbytes)
    return b"".join([_LITTLE_ENDIAN, head, np.ascontiguousarray(image).data])


def write_cloud(stamp_ns: int, frame: str, table: Array) -> bytes:
    """A sensor_msgs/PointCloud2 of a structured array of float32 and uint32 fields."""
    fields: Any = table.dtype.fields or {}
    head = _header(stamp_ns, frame) + struct.pack("<III", 1, len(table), len(fields))
    for name, (kind, offset, *_) in fields.items():
        head = _padded(head + _text(name)) + struct.pack("<IB3xI", offset, _FIELDS[kind.kind], 1)
    head += struct.pack("<B3xIII", 0, table.itemsize, table.nbytes, table.nbytes)
    is_dense = bytes([bool(np.isfinite(table["x"]).all())])
    return b"".join([_LITTLE_ENDIAN, head, table.view(np.uint8).data, is_dense])


def write_pose(stamp_ns: int, frame: str, pose: Array, covariance: Array) -> bytes:
    """A geometry_msgs/PoseWithCovarianceStamped. Here and below, `pose` is x y z qx qy qz qw."""
    return _LITTLE_ENDIAN + _with_doubles(_header(stamp_ns, frame), pose, covariance)


def write_odometry(stamp_ns: int, frame: str, child: str, *numbers: Array) -> bytes:
    """A nav_msgs/Odometry of a pose, its covariance, a twist and its covariance."""
    return _LITTLE_ENDIAN + _with_doubles(_header(stamp_ns, frame) + _text(child), *numbers)


def write_transform(stamp_ns: int, parent: str, child: str, pose: Array) -> bytes:
    """A tf2_msgs/TFMessage of one transform."""
    head = struct.pack("<I", 1) + _header(stamp_ns, parent) + _text(child)
    return _LITTLE_ENDIAN + _with_doubles(head, pose)


def _with_doubles(head: bytes, *arrays: Array) -> bytes:
    return b"".join(
        [head, bytes(-len(head) % 8), *(each.astype("<f8").tobytes() for each in arrays)]
    )


def _header(stamp_ns: int, frame: str) -> bytes:
    return _padded(struct.pack("<iI", *divmod(stamp_ns, 1_000_000_000)) + _text(frame))


def _text(text: str) -> bytes:
    encoded = text.encode() + b"\x00"
    return struct.pack("<I", len(encoded)) + encoded


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)
