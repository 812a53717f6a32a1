"""KITTI's odometry layout: the left colour camera and the Velodyne."""

from functools import partial
from pathlib import Path

import numpy as np

from splat_slam_ros.core import se3, text_files
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.trajectory import Trajectory, row_stamp
from splat_slam_ros.io import folders
from splat_slam_ros.io.assembly import lidar_frame
from splat_slam_ros.io.calibration import Calibration, pinhole_of
from splat_slam_ros.io.datasets import poses
from splat_slam_ros.io.datasets.numbered import IMAGE, numbered_files
from splat_slam_ros.io.datasets.stored_frames import read_color
from splat_slam_ros.io.decoding import images, point_clouds
from splat_slam_ros.io.recording import DamagedFrameError, Notes, Pair, Recording, Request

_POINT_BYTES = 16
_SWEEP_NS = 100_000_000


def matches(path: Path) -> bool:
    return folders.child(path, "velodyne") is not None or folders.child(path, "image_2") is not None


def read(folder: Path, request: Request) -> Recording:
    pictures, scans = _files(folder, "image_2", f"#{IMAGE}"), _files(folder, "velodyne", r"#\.bin")
    published, _, camera_from_lidar = _read_calibration(folder)
    calibration = request.calibration or published
    numbers = sorted(pictures.keys() | scans.keys())
    stamps = _stamps(folder, numbers, request.notes)

    def load(number: int) -> Frame:
        if number not in pictures or number not in scans:
            what = "scan" if number in pictures else "image"
            raise DamagedFrameError(f"missing {what}", f"{folder} has no {what} number {number}.")
        color = read_color(pictures[number])
        camera = calibration.camera(color.shape[1], color.shape[0], request.notes.warn)
        scan = point_clouds.make_scan(_read_points(scans[number]), camera_from_lidar)
        return lidar_frame(stamps[number], color, scan, camera)

    pairs = [Pair(stamps[number], partial(load, number)) for number in numbers if number in stamps]
    return Recording("kitti", len(pairs), lambda: pairs, has_lidar=True)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    """KITTI's poses are camera 0's, and lie in `poses/NN.txt` beside `sequences`."""
    beside = folder.resolve().parent.parent / "poses"
    file = folders.child(folder, "poses.txt") or folders.child(beside, f"{folder.name}.txt")
    if file is None:
        return None
    matrices = poses.read_matrices(file)
    _, camera_from_first, _ = _read_calibration(folder)
    stamps = _stamps(folder, list(range(len(matrices))), request.notes)
    return poses.known_poses(list(stamps.values()), matrices @ se3.inverse(camera_from_first))


def _files(folder: Path, name: str, pattern: str) -> dict[int, Path]:
    files = numbered_files(folders.child(folder, name) or folder / name, pattern)
    if not files:
        raise InputError(f"{folder} has no files in {name}/. Unpack KITTI's {name} data into it.")
    return files


def _stamps(folder: Path, numbers: list[int], notes: Notes) -> dict[int, int]:
    file = folders.child(folder, "times.txt")
    if file is None:
        notes.warn(f"{folder} has no times.txt; its frames are taken to be 0.1 s apart.")
        return {number: number * _SWEEP_NS for number in numbers}
    # With one value on a line, a comma can only be a decimal one.
    rows = text_files.data_rows(file, text_files.read_text(file).replace(",", "."))
    for row in rows:
        if len(row.fields) != 1:
            raise row.error("several values. Write one time in seconds on each line.")
    times = [row_stamp(row) for row in rows]
    if len(times) == len(numbers):
        return dict(zip(numbers, times, strict=True))
    if late := sum(number >= len(times) for number in numbers):
        notes.skip(DamagedFrameError("no stamp", f"{file} has only {len(times)} lines."), late)
    return {number: times[number] for number in numbers if number < len(times)}


def _read_calibration(folder: Path) -> tuple[Calibration, Pose, Pose]:
    """Camera 2's intrinsics, and the transforms to it from camera 0 and from the LiDAR."""
    file = folders.child(folder, "calib.txt") or folder / "calib.txt"
    rows = text_files.split_rows(file, text_files.read_text(file).replace(":", " "))
    by_name = {row.fields[0].lower(): row for row in rows}

    def matrix(name: str) -> Array:
        if name.lower() not in by_name:
            raise InputError(f"{file} has no line `{name}:`. Use KITTI's odometry calibration.")
        row = by_name[name.lower()]
        values = np.array(row.numbers(1))
        if len(values) != 12 or np.abs(values).max() > 1e9:
            raise row.error(f"{name} must be a 3x4 matrix: 12 numbers, row by row.")
        return values.reshape(3, 4)

    projection, first_from_lidar = matrix("P2"), np.vstack([matrix("Tr"), [0, 0, 0, 1]])
    rotation = first_from_lidar[:3, :3]
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=0.01):
        raise by_name["tr"].error("Tr holds no rotation. Write it row by row.")
    pinhole = pinhole_of(f"P2 in {file}", projection[:, :3].ravel().tolist())
    # P2 is K [I | t], where t is the offset from camera 0.
    offset = np.linalg.lstsq(projection[:, :3], projection[:, 3], rcond=None)[0]
    camera_from_first = se3.make_pose(np.eye(3), offset)
    camera_from_lidar = camera_from_first @ se3.orthonormalized(first_from_lidar)
    return Calibration(f"P2 in {file}", pinhole), camera_from_first, camera_from_lidar


def _read_points(file: Path) -> Array:
    if file.is_file():
        point_clouds.check_count(str(file), file.stat().st_size // _POINT_BYTES)
    data = images.read_file(file, "scan")
    if len(data) % _POINT_BYTES:
        raise DamagedFrameError("damaged scan", f"{file} is cut off; copy it again.")
    return np.frombuffer(data, "<f4").reshape(-1, 4)[:, :3]
