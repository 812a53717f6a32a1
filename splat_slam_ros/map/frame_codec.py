"""A frame as bytes, for sessions, paging and the wire. docs/formats.md gives the layout."""

import struct

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame, Scan
from splat_slam_ros.map.packed_arrays import pack_words, unpack_words

DEPTH_UNITS_PER_METRE = 5000
MAX_SCAN_POINTS = 1 << 24

_MAGIC = b"SSF1"
_HAS_DEPTH_STAMP, _WIDE_DEPTH, _HAS_SCAN, _HAS_TIMES, _HAS_MASK = 1, 2, 4, 8, 16
_CAMERA_SHIFT = 8  # the flags' second byte is the camera's index
# Magic, flags, two stamps, size, intrinsics, distortion count and values, two payload sizes.
_HEADER = struct.Struct("<4sIqqII4dI8dII")
# Points, and the top three rows of camera_from_lidar.
_SCAN_HEADER = struct.Struct("<I12d")
_MASK_HEADER = struct.Struct("<I")  # the size of the packed mask
_FARTHEST = 1e5  # metres; anything beyond is no measurement


def encode_frame(frame: Frame, quality: int = 95) -> bytes:
    """Colour becomes a JPEG of this quality, depth is rounded to 0.2 mm, and a scan is exact."""
    camera, scan = frame.camera, frame.scan
    color = _encode_color(frame.color, quality)
    units = _depth_units(frame.depth)
    depth = pack_words(units, differences=True)
    flags = (
        _HAS_DEPTH_STAMP * (frame.depth_stamp_ns is not None)
        | _WIDE_DEPTH * (units.itemsize == 4)
        | _HAS_SCAN * (scan is not None)
        | _HAS_TIMES * (scan is not None and scan.times is not None)
        | _HAS_MASK * (frame.ignored is not None)
        | frame.camera_index << _CAMERA_SHIFT
    )
    header = _HEADER.pack(
        *(_MAGIC, flags, frame.stamp_ns, frame.depth_stamp_ns or 0),
        *(camera.width, camera.height, camera.fx, camera.fy, camera.cx, camera.cy),
        *(len(camera.distortion), *(camera.distortion + (0.0,) * 8)[:8]),
        *(len(color), len(depth)),
    )
    mask = b"" if frame.ignored is None else _encode_mask(frame.ignored)
    return b"".join([header, color, depth, mask, b"" if scan is None else _encode_scan(scan)])


def decode_frame(data: bytes) -> Frame:
    """Raises InputError on anything that `encode_frame` cannot have written."""
    try:
        return _decode(memoryview(data))
    except (ValueError, struct.error, cv2.error) as error:
        raise InputError(f"A stored frame is damaged ({error})") from None


def decode_camera(data: bytes) -> Camera:
    """A frame's camera, at no cost for its images."""
    if len(data) < _HEADER.size or data[:4] != _MAGIC:
        raise InputError("it does not begin as a frame does")
    fields = _HEADER.unpack_from(data)
    width, height, fx, fy, cx, cy, coefficients = fields[4:11]
    return Camera(width, height, fx, fy, cx, cy, fields[11:19][:coefficients])


def _decode(data: memoryview) -> Frame:
    camera = decode_camera(bytes(data[: _HEADER.size]))
    _, flags, stamp_ns, depth_stamp_ns, *_, color_size, depth_size = _HEADER.unpack_from(data)
    depth_at = _HEADER.size + color_size
    scan_at = depth_at + depth_size
    word = "<u4" if flags & _WIDE_DEPTH else "<u2"
    pixels = camera.height * camera.width
    units = unpack_words(data[depth_at:scan_at], word, pixels, differences=True)
    depth = units.astype(np.float32).reshape(camera.height, camera.width)
    depth /= np.float32(DEPTH_UNITS_PER_METRE)
    ignored = None
    if flags & _HAS_MASK:
        mask_at = scan_at + _MASK_HEADER.size
        scan_at = mask_at + _MASK_HEADER.unpack_from(data, scan_at)[0]
        ignored = unpack_words(data[mask_at:scan_at], "u1", pixels).reshape(depth.shape) > 0
    return Frame(
        stamp_ns,
        _decode_color(data[_HEADER.size : depth_at], camera),
        depth,
        camera,
        depth_stamp_ns=depth_stamp_ns if flags & _HAS_DEPTH_STAMP else None,
        scan=_decode_scan(data[scan_at:], bool(flags & _HAS_TIMES)) if flags & _HAS_SCAN else None,
        camera_index=flags >> _CAMERA_SHIFT & 0xFF,
        ignored=ignored,
    )


def _encode_color(color: Array, quality: int) -> bytes:
    options = [cv2.IMWRITE_JPEG_QUALITY, quality]
    if hasattr(cv2, "IMWRITE_JPEG_SAMPLING_FACTOR"):  # OpenCV 4.7; keeps colour edges sharp
        options += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444]
    return bytes(cv2.imencode(".jpg", cv2.cvtColor(color, cv2.COLOR_RGB2BGR), options)[1])


def _decode_color(data: memoryview, camera: Camera) -> Array:
    # The decoder allocates whatever the JPEG declares.
    if _jpeg_size(data) != (camera.height, camera.width):
        raise ValueError("its image is not of its camera's size")
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
    return cv2.cvtColor(cv2.imdecode(np.frombuffer(data, np.uint8), flags), cv2.COLOR_BGR2RGB)


def _jpeg_size(data: memoryview) -> tuple[int, ...]:
    """Height and width of a baseline JPEG, or nothing."""
    if bytes(data[:2]) != b"\xff\xd8":
        return ()
    position = 2
    while True:
        marker, length = struct.unpack_from(">HH", data, position)
        if marker == 0xFFC0:
            return struct.unpack_from(">HH", data, position + 5)
        if marker not in (0xFFE0, 0xFFDB, 0xFFC4):  # JFIF, quantisation and Huffman tables
            return ()
        position += 2 + length


def _depth_units(depth: Array) -> Array:
    farthest = depth.max()
    if not (depth.min() >= 0 and farthest < _FARTHEST):
        depth = np.where((depth > 0) & (depth < _FARTHEST), depth, np.float32(0))
        farthest = depth.max()
    units = depth * np.float32(DEPTH_UNITS_PER_METRE)
    word = "<u2" if farthest * DEPTH_UNITS_PER_METRE < 65535 else "<u4"
    return np.rint(units, out=units).astype(word)


def _encode_mask(mask: Array) -> bytes:
    packed = pack_words(mask.astype("u1"))
    return _MASK_HEADER.pack(len(packed)) + packed


def _encode_scan(scan: Scan) -> bytes:
    columns = [*scan.points.T, *([] if scan.times is None else [scan.times])]
    header = _SCAN_HEADER.pack(len(scan.points), *scan.camera_from_lidar[:3].ravel())
    return header + pack_words(np.array(columns, "<f4"))


def _decode_scan(data: memoryview, timed: bool) -> Scan:
    count, *pose = _SCAN_HEADER.unpack_from(data)
    if count > MAX_SCAN_POINTS:
        raise ValueError(f"its scan declares {count} points")
    width = 4 if timed else 3
    columns = unpack_words(data[_SCAN_HEADER.size :], "<f4", width * count).reshape(width, count)
    return Scan(
        np.ascontiguousarray(columns[:3].T),
        np.array([*pose, 0.0, 0.0, 0.0, 1.0]).reshape(4, 4),
        columns[3].copy() if timed else None,
    )
