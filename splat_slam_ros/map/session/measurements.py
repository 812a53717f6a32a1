"""What keyframes carry from wheels, an IMU and self-calibration. A session may lack all of it."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.messages import Constraint, InertialSpan, KeyframeNode, SelfCalibration
from splat_slam_ros.map.block_codec import whole_poses
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.map.session.tables import checked_rows, checked_table

MEASUREMENT = np.dtype(
    [
        ("keyframe", "<i4"),
        ("has_wheels", "<u4"),
        ("has_calibration", "<u4"),
        ("intervals", "<u4"),  # how many of the IMU's are this keyframe's
        ("wheels", "<f8", (3, 4)),
        ("information", "<f8", (6, 6)),
        ("biases", "<f8", (6,)),
        ("calibration", "<f8", (9,)),
    ]
)
INTERVAL = np.dtype([("values", "<f4", (7,))])


def measurement_tables(poses: KeyframePoses) -> tuple[bytes, bytes] | None:
    """The keyframes' rows, and the IMU's intervals in their order."""
    nodes = [
        node for node in poses.nodes.values() if node.wheels or node.inertial or node.calibration
    ]
    if not nodes:
        return None
    intervals = (node.inertial.intervals.astype("<f4").tobytes() for node in nodes if node.inertial)
    return checked_table(list(map(_row, nodes)), MEASUREMENT), b"".join(intervals)


def restore_measurements(poses: KeyframePoses, table: bytes, interval_table: bytes) -> None:
    rows, intervals = (
        checked_rows(table, MEASUREMENT),
        checked_rows(interval_table, INTERVAL)["values"],
    )
    ends = np.cumsum(rows["intervals"], dtype=np.int64)
    if rows["intervals"].sum() != len(intervals) or (intervals[:, 0] <= 0).any():
        raise InputError("its IMU readings are not those that it lists")
    for row, pose, end in zip(rows, whole_poses(rows["wheels"]), ends, strict=True):
        key, count = int(row["keyframe"]), int(row["intervals"])
        if key not in poses:
            raise InputError("it names a keyframe that it does not hold")
        wheels = Constraint(key - 1, key, pose, row["information"].copy(), "odometry")
        span = InertialSpan(intervals[end - count : end].copy(), row["biases"].copy())
        delay, scale, x, y, across, down, pitch, yaw, roll = row["calibration"].tolist()
        calibration = SelfCalibration(delay, scale, (x, y), (across, down), (pitch, yaw, roll))
        poses.add(
            replace(
                poses.nodes[key],
                wheels=wheels if row["has_wheels"] else None,
                inertial=span if count else None,
                calibration=calibration if row["has_calibration"] else None,
            )
        )


def _row(node: KeyframeNode) -> tuple[Any, ...]:
    wheels, span = node.wheels, node.inertial
    return (
        *(
            node.id,
            wheels is not None,
            node.calibration is not None,
            len(span.intervals) if span else 0,
        ),
        *((wheels.first_from_second[:3], wheels.information) if wheels else (0.0, 0.0)),
        span.biases if span else 0.0,
        np.hstack(astuple(node.calibration)) if node.calibration else 0.0,
    )
