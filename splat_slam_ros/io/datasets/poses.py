"""Ground truth that data sets store as matrices. Only evaluation reaches this."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from splat_slam_ros.core import se3, text_files
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory


def read_matrices(path: Path) -> Array:
    """(N, 4, 4) from 12 or 16 numbers on each line, or from blocks of four lines.

    A frame whose pose is unknown has infinities or NaN.
    """
    rows = text_files.split_rows(path, text_files.read_text(path))
    while rows and not any(map(text_files.is_number, rows[0].fields)):
        del rows[0]
    for row in rows:
        if len(row.fields) != len(rows[0].fields) or len(row.fields) not in (4, 12, 16):
            raise row.error(f"{len(row.fields)} values. Write 12 or 16 on each line, row by row.")
    values = np.array([[_value(row, field) for field in row.fields] for row in rows])
    if values.shape[-1] == 12:
        values = np.c_[values, np.tile([0, 0, 0, 1], (len(values), 1))]
    if values.size % 16:
        raise InputError(f"{path} ends within a 4x4 matrix. Copy it again.")
    return values.reshape(-1, 4, 4)


def _value(row: text_files.Row, field: str) -> float:
    if "#" in field:  # Windows spells infinity -1.#INF
        return np.nan
    if not text_files.is_number(field):
        raise row.error(f"{field[:40]!r} is not a number; correct it.")
    return float(field)


def known_poses(stamps_ns: Sequence[int], poses: Iterable[Array]) -> Trajectory | None:
    known = [
        (stamp, se3.orthonormalized(pose.astype(float)))
        for stamp, pose in zip(stamps_ns, poses, strict=False)
        if (np.abs(pose) < 1e9).all() and abs(np.linalg.det(pose[:3, :3]) - 1) < 0.1
    ]
    if not known:
        return None
    return Trajectory.from_poses([stamp for stamp, _ in known], [pose for _, pose in known])


def from_files(files: dict[int, Path]) -> Trajectory | None:
    """From one matrix in a file for each stamp."""
    found = [(stamp, pose) for stamp, file in files.items() for pose in read_matrices(file)[:1]]
    return known_poses([stamp for stamp, _ in found], [pose for _, pose in found])
