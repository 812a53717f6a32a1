"""TartanAir's left camera."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from splat_slam_ros.core import se3, text_files
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io import folders
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.datasets import poses
from splat_slam_ros.io.datasets.numbered import IMAGE, numbered_files, numbered_pairs
from splat_slam_ros.io.datasets.stored_frames import Rig, stored_recording
from splat_slam_ros.io.decoding import depth_units
from splat_slam_ros.io.recording import Recording, Request, nominal_stamp

_CAMERA = Calibration("TartanAir's camera", (320.0, 320.0, 320.0, 240.0), size=(640, 480))
# Its poses have x forward, y right and z down, in a world whose z points down.
_NED_FROM_OPTICAL = se3.make_pose(np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]), np.zeros(3))
_UPRIGHT_FROM_NED = np.diag([1.0, -1.0, -1.0, 1.0])
_COLUMNS = "tx ty tz qx qy qz qw"


def matches(path: Path) -> bool:
    return all(_images(path))


def read(folder: Path, request: Request) -> Recording:
    # The unit is stated, since a view of the sky would pass for millimetres.
    calibration = replace(folders.find_calibration(folder, request, _CAMERA), depth_scale=1.0)
    rig = Rig(calibration, depth_units.assumed_scale)
    return stored_recording("tartanair", numbered_pairs(*_images(folder)), rig, request)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    file = folders.child(folder, "pose_left.txt")
    if file is None:
        return None
    rows = text_files.data_rows(file, text_files.read_text(file))
    numbers = sorted(_images(folder)[0])
    # A line belongs to the image of its number, unless both were cut to the same stretch.
    stamps = list(map(nominal_stamp, numbers if len(numbers) == len(rows) else range(len(rows))))
    matrices = [_UPRIGHT_FROM_NED @ _pose(row) @ _NED_FROM_OPTICAL for row in rows]
    return poses.known_poses(stamps, matrices)


def _pose(row: text_files.Row) -> np.ndarray:
    values = np.array(row.numbers())
    if len(values) != 7 or not 0.9 < values[3:] @ values[3:] < 1.1:
        raise row.error(f"this is no pose. Write `{_COLUMNS}`.")
    return se3.make_pose(se3.rotation_from_quaternion(np.roll(values[3:], 1)), values[:3])


def _images(folder: Path) -> tuple[dict[int, Path], dict[int, Path]]:
    color, depth = (folders.child(folder, name) for name in ("image_left", "depth_left"))
    if color is None or depth is None:
        return {}, {}
    return numbered_files(color, f"#_left{IMAGE}"), numbered_files(depth, r"#_left_depth\.npy")
