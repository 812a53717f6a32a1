"""KITTI's odometry and raw layouts: the left colour camera and the Velodyne."""

import re
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

import numpy as np

from splat_slam_ros.core import se3, text_files
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.trajectory import SECOND_NS, Trajectory, row_stamp
from splat_slam_ros.io import folders
from splat_slam_ros.io.assembly import lidar_frame
from splat_slam_ros.io.datasets import poses
from splat_slam_ros.io.datasets.kitti_calibration import read_mounting
from splat_slam_ros.io.datasets.numbered import IMAGE, numbered_files
from splat_slam_ros.io.datasets.stored_frames import read_color
from splat_slam_ros.io.decoding import images, point_clouds
from splat_slam_ros.io.recording import DamagedFrameError, Notes, Pair, Recording, Request

# As the odometry set names them, and as the raw data do.
_IMAGES, _SCANS = ("image_2", "image_02"), ("velodyne", "velodyne_points")
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)[ T](\d\d):(\d\d):(\d\d)(?:\.(\d{1,9}))?", re.ASCII)
_POINT_BYTES = 16
_SWEEP_NS = 100_000_000


def matches(path: Path) -> bool:
    return folders.child(path, *_IMAGES, *_SCANS) is not None


def read(folder: Path, request: Request) -> Recording:
    pictures, scans = _files(folder, _IMAGES, f"#{IMAGE}"), _files(folder, _SCANS, r"#\.bin")
    mounting = read_mounting(folder)
    calibration = request.calibration or mounting.calibration
    numbers = sorted(pictures.keys() | scans.keys())
    stamps = _stamps(folder, numbers, request.notes)

    def load(number: int) -> Frame:
        if number not in pictures or number not in scans:
            what = "scan" if number in pictures else "image"
            raise DamagedFrameError(f"missing {what}", f"{folder} has no {what} number {number}.")
        color = read_color(pictures[number])
        camera = calibration.camera(color.shape[1], color.shape[0], request.notes.warn)
        scan = point_clouds.make_scan(_read_points(scans[number]), mounting.camera_from_lidar)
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
    camera_from_first = read_mounting(folder).camera_from_first
    stamps = _stamps(folder, list(range(len(matrices))), request.notes)
    return poses.known_poses(list(stamps.values()), matrices @ se3.inverse(camera_from_first))


def _files(folder: Path, names: tuple[str, str], pattern: str) -> dict[int, Path]:
    is_raw = folders.child(folder, _IMAGES[1], _SCANS[1]) is not None
    inner = folders.child(folder, *names) or folder / names[is_raw]
    inner = folders.child(inner, "data") or inner
    if files := numbered_files(inner, pattern):
        return files
    name = inner.relative_to(folder)
    if others := folders.children(inner):
        raise InputError(
            f"{folder} has files such as {others[0].name} in {name}/, which KITTI's odometry set "
            "and its synced and rectified raw data do not. Use one of those, with their names."
        )
    raise InputError(f"{folder} has no files in {name}/. Unpack KITTI's {name} data into it.")


def _stamps(folder: Path, numbers: list[int], notes: Notes) -> dict[int, int]:
    pictures = folders.child(folder, *_IMAGES) or folder
    file = folders.child(folder, "times.txt") or folders.child(pictures, "timestamps.txt")
    if file is None:
        notes.warn(f"{folder} has no times.txt; its frames are taken to be 0.1 s apart.")
        return {number: number * _SWEEP_NS for number in numbers}
    # With one value on a line, a comma can only be a decimal one.
    rows = text_files.data_rows(file, text_files.read_text(file).replace(",", "."))
    times = [_time(row) for row in rows]
    if len(times) == len(numbers):
        return dict(zip(numbers, times, strict=True))
    if late := sum(number >= len(times) for number in numbers):
        notes.skip(DamagedFrameError("no stamp", f"{file} has only {len(times)} lines."), late)
    return {number: times[number] for number in numbers if number < len(times)}


def _time(row: text_files.Row) -> int:
    """Seconds, or a date as the raw data have it, which is taken to be in UTC."""
    if date := _DATE.fullmatch(" ".join(row.fields)):
        year, month, day, hour, minute, second = map(int, date.groups()[:6])
        try:
            moment = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
        except ValueError as error:
            raise row.error(f"{error}; correct the date.") from None
        return int(moment.timestamp()) * SECOND_NS + int((date[7] or "").ljust(9, "0"))
    if len(row.fields) != 1:
        raise row.error("this is not one time. Write seconds, or `2011-09-26 13:02:25.964389445`.")
    return row_stamp(row)


def _read_points(file: Path) -> Array:
    if file.is_file():
        point_clouds.check_count(str(file), file.stat().st_size // _POINT_BYTES)
    data = images.read_file(file, "scan")
    if len(data) % _POINT_BYTES:
        raise DamagedFrameError("damaged scan", f"{file} is cut off; copy it again.")
    return np.frombuffer(data, "<f4").reshape(-1, 4)[:, :3]
