"""TUM trajectory files: `stamp tx ty tz qx qy qz qw` on each line."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from splat_slam_ros.core import se3, text_files
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.text_files import Row

SECOND_NS = 1_000_000_000
_COLUMNS = "stamp tx ty tz qx qy qz qw"
STAMP_COLUMN = r".*(stamp|time).*|ts?|sec(ond)?s?"
# How headers name each of those columns.
_COLUMN_NAMES = (
    STAMP_COLUMN,
    *(rf"(?!q|.*(rot|orient))(.*[^a-z]|[tp]|pos.*|trans.*)?{axis}" for axis in "xyz"),
    *(rf"(q|.*(rot|orient)).*{axis}" for axis in "xyzw"),
)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses in the order of their stamps."""

    stamps_ns: Array  # (N,) int64
    poses: Array  # (N, 4, 4) world_from_camera
    spellings: tuple[str, ...]  # each stamp as its file spells it

    def __len__(self) -> int:
        return len(self.stamps_ns)

    @classmethod
    def from_poses(cls, stamps_ns: Sequence[int], poses: Sequence[Pose] | Array) -> "Trajectory":
        order = np.argsort(stamps_ns, kind="stable")
        stamps = np.array(stamps_ns, np.int64)[order]
        stack = np.array(poses, float).reshape(-1, 4, 4)[order]
        return cls(stamps, stack, tuple(map(format_stamp, stamps)))


def parse_stamp(text: str) -> int | None:
    """Seconds to exact nanoseconds; None for anything that is no stamp.

    A number too large to be seconds is Unix time in milli-, micro- or nanoseconds.
    """
    if len(text) > 64 or not text_files.is_number(text) or not abs(float(text)) < 9e18:
        return None
    if float(text) == 0:
        return 0
    value = Decimal(text)
    for unit in (SECOND_NS, 1_000_000, 1_000, 1):
        if abs(value * unit) < 9e18:
            return round(value * unit)
    return None


def row_stamp(row: Row, column: int = 0) -> int:
    stamp = parse_stamp(row.fields[column])
    if stamp is None:
        raise row.error(f"{row.fields[column][:40]!r} is not a time in seconds; correct it.")
    return stamp


def format_stamp(stamp_ns: int) -> str:
    """Seconds with six decimals, or nine where six would lose something."""
    seconds, rest = divmod(abs(int(stamp_ns)), SECOND_NS)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{rest:09d}".removesuffix("000")


def format_trajectory(stamps_ns: Iterable[int], poses: Iterable[Pose]) -> str:
    stack = np.array(list(poses), float).reshape(-1, 4, 4)
    xyzw = np.roll(se3.quaternion_from_rotation(stack[:, :3, :3]), -1, axis=1)
    rows = zip(stamps_ns, np.hstack([stack[:, :3, 3], xyzw]).tolist(), strict=True)
    line = "{}" + " {:.9f}" * 7 + "\n"
    return "".join(line.format(format_stamp(stamp), *values) for stamp, values in rows)


def write_trajectory(path: Path, stamps_ns: Iterable[int], poses: Iterable[Pose]) -> None:
    path.write_text(format_trajectory(stamps_ns, poses), encoding="utf-8")


def read_trajectory(path: str | os.PathLike[str]) -> Trajectory:
    """Reads a file, sorted by stamp. One without poses gives an empty trajectory."""
    file = text_files.user_path(path)
    text = text_files.read_text(file)
    rows = text_files.data_rows(file, text)
    if not rows:
        if len(text_files.split_rows(file, text)) > 1:
            raise InputError(f"{file} holds no poses. Write one on each line, as `{_COLUMNS}`.")
        return Trajectory.from_poses([], [])
    columns, count = _column_order(text.split("\n", rows[0].line)[: rows[0].line - 1])
    rows = sorted((_in_order(row, columns, count) for row in rows), key=row_stamp)
    values = np.array([_pose_values(row) for row in rows])
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, 3] = values[:, :3]
    poses[:, :3, :3] = se3.rotation_from_quaternion(np.roll(values[:, 3:], 1, axis=1))
    stamps = np.array([row_stamp(row) for row in rows], np.int64)
    return Trajectory(stamps, poses, tuple(row.fields[0] for row in rows))


def _column_order(lines_above: list[str]) -> tuple[list[int], int]:
    """Where our columns stand, and among how many, by a header such as one with `qw` first."""
    for line in reversed(lines_above):
        names = text_files.split_fields(re.sub(r"\[.*?\]", "", line[:500]).lstrip("# ").lower())
        places = [
            [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]
            for pattern in _COLUMN_NAMES
        ]
        if len(names) == 8 and not places[0]:
            places[0] = [0]
        # In a comment, other words are more likely prose than further columns.
        is_prose = line.lstrip().startswith("#") and len(names) > 8
        if all(len(found) == 1 for found in places) and not is_prose:
            return [found[0] for found in places], len(names)
    return list(range(8)), 8


def _in_order(row: Row, columns: list[int], count: int) -> Row:
    if len(row.fields) != count:
        raise row.error(f"{len(row.fields)} values where {count} belong. Write `{_COLUMNS}`.")
    return Row(row.path, row.line, tuple(row.fields[column] for column in columns))


def _pose_values(row: Row) -> list[float]:
    values = row.numbers(1)
    if not 0.9 < sum(value * value for value in values[3:]) < 1.1:
        raise row.error(f"the quaternion is not of length 1. Write `{_COLUMNS}`.")
    return values
