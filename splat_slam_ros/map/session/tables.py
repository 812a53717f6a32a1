"""A session's keyframes, constraints and tracked frames, as rows of fixed layout.

These layouts are format version 1. They do not follow the classes in memory.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.messages import (
    Constraint,
    Correction,
    Exposure,
    KeyframeNode,
    TrackedFrame,
)
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.block_codec import MAX_ID, could_be_poses, whole_poses

_POSE = ("<f8", (3, 4))
_EXPOSURE = ("<f8", (2,))
KEYFRAME = np.dtype(
    [
        ("id", "<i4"),
        ("submap", "<i4"),
        ("piece", "<i4"),
        ("first_piece", "<i4"),
        ("stamp_ns", "<i8"),
        ("map_from_keyframe", *_POSE),
        ("first_map_from_keyframe", *_POSE),
        ("exposure", *_EXPOSURE),
        ("first_exposure", *_EXPOSURE),
        ("has_velocity", "<u8"),
        ("velocity", "<f8", (6,)),
    ]
)
CONSTRAINT = np.dtype(
    [
        ("first", "<i4"),
        ("second", "<i4"),
        ("kind", "<u4"),
        ("places_second", "<u4"),
        ("first_from_second", *_POSE),
        ("information", "<f8", (6, 6)),
    ]
)
FRAME = np.dtype(
    [
        ("stamp_ns", "<i8"),
        ("keyframe", "<i4"),
        ("was_reported", "<u4"),
        ("correction", "<i8"),
        ("keyframe_from_camera", *_POSE),
        ("live_map_from_camera", *_POSE),
        ("exposure", *_EXPOSURE),
    ]
)
# A kind is stored as its place here.
_KINDS: tuple[Any, ...] = ("odometry", "local", "refinement", "loop")
# Full parts do not change, so a save writes only the last.
_FRAMES_IN_A_PART = 2048


def keyframe_table(atlas: Atlas) -> bytes:
    poses = atlas.poses
    rows = [
        (
            *(node.id, node.submap, poses.piece(node.id), node.piece, node.stamp_ns),
            *(poses[node.id][:3], node.map_from_camera[:3]),
            *(_pair(atlas.exposures.get(node.id, node.exposure)), _pair(node.exposure)),
            *(node.velocity is not None, 0.0 if node.velocity is None else node.velocity),
        )
        for node in poses.nodes.values()
    ]
    return checked_table(rows, KEYFRAME)


def constraint_table(atlas: Atlas) -> bytes:
    poses = atlas.poses
    edges = [(node.odometry, True) for node in poses.nodes.values() if node.odometry]
    # A correction can name keyframes that have not arrived yet.
    edges += [(e, False) for e in poses.constraints if e.first in poses and e.second in poses]
    rows = [
        (e.first, e.second, _KINDS.index(e.kind), places, e.first_from_second[:3], e.information)
        for e, places in edges
    ]
    return checked_table(rows, CONSTRAINT)


def frame_tables(atlas: Atlas) -> Iterator[bytes]:
    frames = [frame for frame in atlas.frames if frame.keyframe in atlas.poses]
    for start in range(0, len(frames), _FRAMES_IN_A_PART):
        yield checked_table(list(map(_frame_row, frames[start : start + _FRAMES_IN_A_PART])), FRAME)


def restore_graph(atlas: Atlas, keyframes: bytes, constraints: bytes, correction: int) -> None:
    rows, edge_rows = checked_rows(keyframes, KEYFRAME), checked_rows(constraints, CONSTRAINT)
    ids = rows["id"].astype(np.int32)
    numbers = np.concatenate([ids, rows["submap"], rows["piece"], rows["first_piece"]])
    if (np.diff(ids) <= 0).any() or ((numbers < 0) | (numbers >= MAX_ID)).any():
        raise InputError("its keyframes' numbers are out of order or range")
    odometry = {edge.second: edge for edge in _edges(edge_rows[edge_rows["places_second"] != 0])}
    others = _edges(edge_rows[edge_rows["places_second"] == 0])
    poses = whole_poses(rows["map_from_keyframe"])
    atlas.poses.overwrite(Correction(correction, ids, poses, rows["piece"].copy(), others))
    for row, first_pose in zip(rows, whole_poses(rows["first_map_from_keyframe"]), strict=True):
        keyframe = int(row["id"])
        atlas.poses.add(_node(row, first_pose, odometry.get(keyframe)))
        atlas.exposures[keyframe] = Exposure(*row["exposure"].tolist())
    require_keyframes(atlas, [end for edge in others for end in (edge.first, edge.second)])


def restore_frames(atlas: Atlas, table: bytes) -> None:
    rows = checked_rows(table, FRAME)
    require_keyframes(atlas, rows["keyframe"].tolist())
    relative = whole_poses(rows["keyframe_from_camera"])
    live = whole_poses(rows["live_map_from_camera"])
    atlas.frames += [
        TrackedFrame(
            int(row["stamp_ns"]),
            int(row["keyframe"]),
            relative[index],
            live[index] if row["was_reported"] else None,
            Exposure(*row["exposure"].tolist()),
            int(row["correction"]),
        )
        for index, row in enumerate(rows)
    ]


def require_keyframes(atlas: Atlas, keyframes: Sequence[int]) -> None:
    if any(keyframe not in atlas.poses for keyframe in keyframes):
        raise InputError("it names a keyframe that it does not hold")


def _pair(exposure: Exposure) -> tuple[float, float]:
    return exposure.gain, exposure.offset


def _frame_row(frame: TrackedFrame) -> tuple[Any, ...]:
    live = frame.live_map_from_camera
    return (
        *(frame.stamp_ns, frame.keyframe, live is not None, frame.correction),
        *(frame.keyframe_from_camera[:3], 0.0 if live is None else live[:3], _pair(frame.exposure)),
    )


def _node(row: Any, first_pose: Pose, odometry: Constraint | None) -> KeyframeNode:
    numbers = (int(row[name]) for name in ("id", "stamp_ns", "submap", "first_piece"))
    keyframe, stamp_ns, submap, piece = numbers
    exposure = Exposure(*row["first_exposure"].tolist())
    velocity = row["velocity"].copy() if row["has_velocity"] else None
    return KeyframeNode(keyframe, stamp_ns, submap, piece, first_pose, odometry, exposure, velocity)


def _edges(rows: Array) -> tuple[Constraint, ...]:
    if (rows["kind"] >= len(_KINDS)).any():
        raise InputError("a constraint is of an unknown kind")
    return tuple(
        Constraint(
            int(row["first"]),
            int(row["second"]),
            pose,
            row["information"].copy(),
            _KINDS[row["kind"]],
        )
        for row, pose in zip(rows, whole_poses(rows["first_from_second"]), strict=True)
    )


def checked_table(rows: list[Any], dtype: np.dtype) -> bytes:
    table = np.array(rows, dtype)
    if not _plausible(table):
        # Such a session would not open, and so must not replace one that does.
        raise ArithmeticError("The map holds a pose or an exposure that is not finite.")
    return table.tobytes()


def checked_rows(data: bytes, dtype: np.dtype) -> Array:
    if len(data) % dtype.itemsize:
        raise InputError("a table ends within a row")
    table = np.frombuffer(data, dtype)
    if not _plausible(table):
        raise InputError("a table holds impossible numbers")
    return table


def _plausible(table: Array) -> bool:
    columns = [table[name] for name in table.dtype.names or ()]
    return all(
        could_be_poses(column) if column.shape[1:] == (3, 4) else np.isfinite(column).all()
        for column in columns
    )
