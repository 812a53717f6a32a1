"""LiDAR sweeps from PointCloud2 messages and from plain arrays."""

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Scan
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message
from splat_slam_ros.io.recording import DamagedFrameError

MAX_SCAN_POINTS = 8_000_000
_FIELD_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
_TIME_FIELDS = ("t", "time", "timestamp", "time_stamp", "offset_time", "time_offset")
_TIME_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_LONGEST_SWEEP = 0.5  # seconds
_FARTHEST = 1e4  # metres


def check_count(name: str, count: int) -> None:
    if count > MAX_SCAN_POINTS:
        raise DamagedFrameError(
            "oversized scan", f"{name} has {count} points; the limit is {MAX_SCAN_POINTS}."
        )


def make_scan(points: Array, camera_from_lidar: Pose, times: Array | None = None) -> Scan:
    """Leaves out beams without a return, which drivers mark with NaN or with zeros."""
    with np.errstate(all="ignore"):
        points = points.astype(np.float32, copy=False)
        squared = np.einsum("ij,ij->i", points, points)
        valid = (squared > 0) & (squared < _FARTHEST**2)
    if times is not None:
        valid &= np.isfinite(times)
        times = times[valid].astype(np.float32)
    if not valid.any():
        raise DamagedFrameError("empty scan", "a LiDAR scan has no valid point.")
    return Scan(np.compress(valid, points, axis=0), camera_from_lidar, times)


def scan_from_cloud(cloud: Message, camera_from_lidar: Pose, frame_stamp_ns: int) -> Scan:
    """A PointCloud2 as a scan whose times count from `frame_stamp_ns`."""
    check_count("A point cloud", int(cloud.width) * int(cloud.height))
    fields = {field.name.lower(): field for field in cloud.fields}
    if not fields.keys() >= {"x", "y", "z"}:
        raise DamagedFrameError("damaged scan", "a point cloud lacks the fields x, y and z.")
    points = np.stack([_column(cloud, fields[axis]) for axis in "xyz"], axis=1)
    stamp = messages.stamp_ns(cloud)
    name = next((name for name in _TIME_FIELDS if name in fields), None)
    times = _seconds_after(_column(cloud, fields[name]), stamp) if name else None
    if times is None and stamp != frame_stamp_ns:
        times = np.zeros(len(points))
    if times is not None:
        times += (stamp - frame_stamp_ns) / SECOND_NS
    return make_scan(points, camera_from_lidar, times)


def _column(cloud: Message, field: Message) -> Array:
    try:
        dtype = np.dtype((">" if cloud.is_bigendian else "<") + _FIELD_TYPES[field.datatype])
        if field.offset + dtype.itemsize > cloud.point_step:
            raise ValueError("the field lies outside the point")
        strides = (max(cloud.row_step, cloud.width * cloud.point_step), cloud.point_step)
        data = np.frombuffer(cloud.data, np.uint8)
        if len(data) < (cloud.height - 1) * strides[0] + cloud.width * cloud.point_step:
            raise ValueError("the data is cut off")
        return np.ndarray((cloud.height, cloud.width), dtype, data, field.offset, strides).ravel()
    except (KeyError, TypeError, ValueError) as error:
        raise DamagedFrameError(
            "damaged scan", f"a point cloud is cut off, or its field {field.name!r} does not fit."
        ) from error


def _seconds_after(stored: Array, stamp_ns: int) -> Array | None:
    """Drivers count from the stamp or from 1970, in seconds or in a part of them."""
    with np.errstate(all="ignore"):
        values = stored.astype(float)
    known = values[np.isfinite(values) & (values != 0)]
    if not len(known):
        return None
    low, high = float(known.min()), float(known.max())
    if low == high and not values.all():
        low, high = min(low, 0.0), max(high, 0.0)
    unit = next((unit for unit in _TIME_UNITS if (high - low) * unit < _LONGEST_SWEEP), None)
    if unit is None or low == high:
        return None
    if min(abs(low), abs(high)) <= high - low:
        origin = 0.0
    elif abs(low * unit - stamp_ns / SECOND_NS) < _LONGEST_SWEEP:
        origin = stamp_ns / SECOND_NS
    else:
        origin = low * unit  # on the sensor's own clock; the stamp marks the sweep's start
    return np.where(values == 0, 0.0, values * unit - origin)
