"""KITTI's calibration: `calib.txt` of the odometry set, or the raw data's files for a day."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from splat_slam_ros.core import se3, text_files
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io import folders
from splat_slam_ros.io.calibration import Calibration, pinhole_of

_RAW_FILES = ("calib_cam_to_cam.txt", "calib_velo_to_cam.txt")


@dataclass(frozen=True, eq=False)
class Mounting:
    """Of camera 2, the left colour camera."""

    calibration: Calibration
    camera_from_first: Pose  # from rectified camera 0
    camera_from_lidar: Pose


def read_mounting(folder: Path) -> Mounting:
    if file := folders.child(folder, "calib.txt"):
        first_from_lidar = _rigid(file, "Tr", _matrix(file, "Tr", 3, 4))
        return _mounting(f"P2 in {file}", _matrix(file, "P2", 3, 4), first_from_lidar)
    cameras, lidar = (
        folders.child(folder, name) or folders.child(folder.resolve().parent, name)
        for name in _RAW_FILES
    )
    if cameras is None or lidar is None:
        raise InputError(
            f"{folder} has no calibration. Put KITTI's calib.txt in it, or for raw data "
            f"{' and '.join(_RAW_FILES)} in the folder above it."
        )
    unrectified = _rigid(lidar, "R", np.c_[_matrix(lidar, "R", 3, 3), _matrix(lidar, "T", 3, 1)])
    rectifying = _rigid(
        cameras, "R_rect_00", np.c_[_matrix(cameras, "R_rect_00", 3, 3), np.zeros(3)]
    )
    projection = _matrix(cameras, "P_rect_02", 3, 4)
    return _mounting(f"P_rect_02 in {cameras}", projection, rectifying @ unrectified)


def _mounting(origin: str, projection: Array, first_from_lidar: Pose) -> Mounting:
    pinhole = pinhole_of(origin, projection[:, :3].ravel().tolist())
    # The projection is K [I | t], where t is the offset from camera 0.
    offset = np.linalg.lstsq(projection[:, :3], projection[:, 3], rcond=None)[0]
    camera_from_first = se3.make_pose(np.eye(3), offset)
    return Mounting(
        Calibration(origin, pinhole), camera_from_first, camera_from_first @ first_from_lidar
    )


def _matrix(file: Path, name: str, height: int, width: int) -> Array:
    rows = text_files.split_rows(file, text_files.read_text(file).replace(":", " "))
    row = next((row for row in reversed(rows) if row.fields[0].lower() == name.lower()), None)
    if row is None:
        raise InputError(f"{file} has no line `{name}:`. Use KITTI's own calibration.")
    values = np.array(row.numbers(1))
    if len(values) != height * width or np.abs(values).max() > 1e9:
        raise row.error(
            f"{name} must be a {height}x{width} matrix: {height * width} numbers, row by row."
        )
    return values.reshape(height, width)


def _rigid(file: Path, name: str, matrix: Array) -> Pose:
    rotation = matrix[:, :3]
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=0.01):
        raise InputError(f"{file}: {name} holds no rotation. Write it row by row.")
    return se3.orthonormalized(np.vstack([matrix, [0, 0, 0, 1]]))
