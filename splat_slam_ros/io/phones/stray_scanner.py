"""Stray Scanner: a video, depth and confidence images, and tables of poses and IMU readings."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from splat_slam_ros.core import text_files
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory, parse_stamp
from splat_slam_ros.io import folders
from splat_slam_ros.io.datasets import image_series
from splat_slam_ros.io.datasets.numbered import numbered_files
from splat_slam_ros.io.datasets.stored_frames import read_color, read_depth
from splat_slam_ros.io.decoding import depth_units
from splat_slam_ros.io.decoding.video import Video, VideoReader
from splat_slam_ros.io.phones import capture
from splat_slam_ros.io.phones.capture import Capture, Images, Shot
from splat_slam_ros.io.phones.motion import Inertia
from splat_slam_ros.io.recording import DamagedFrameError, Notes, Recording, Request, nominal_stamp

_VIDEO = ("rgb.mp4", "rgb.mov")
_POSITION, _ROTATION, _PINHOLE = ("x", "y", "z"), ("qx", "qy", "qz", "qw"), ("fx", "fy", "cx", "cy")
_POSE_COLUMNS = ("timestamp", "frame", *_POSITION, *_ROTATION)
_IMU_COLUMNS = ("timestamp", "a_x", "a_y", "a_z", "alpha_x", "alpha_y", "alpha_z")


def matches(path: Path) -> bool:
    """Without its poses, a capture whose video was unpacked into images is a plain folder."""
    if folders.child(path, *_VIDEO) is None:
        return False
    has_poses = folders.child(path, "odometry.csv") is not None
    return has_poses or (bool(_numbered(path, "depth")) and not image_series.candidates(path)[0])


def read(folder: Path, request: Request) -> Recording:
    video = Video(folders.child(folder, *_VIDEO) or folder)
    depths, confidences = _numbered(folder, "depth"), _numbered(folder, "confidence")
    if not depths:
        raise InputError(
            f"{folder} has no depth images in depth/. Copy the whole capture, from a phone that "
            "has a LiDAR."
        )
    shots = _capture(folder, request.notes)
    lost = _frames_lost_in_front(video, shots.shots[-1].number + 1, request.notes)

    def open_color() -> Callable[[int], Array]:
        reader = VideoReader(video)
        return lambda number: reader.frame(number - lost)

    def depth(number: int) -> Array:
        return read_depth(depths.get(number, folder / f"depth/{number:06d}.png"))

    def confidence(number: int) -> Array | None:
        file = confidences.get(number, folder / f"confidence/{number:06d}.png")
        return read_color(file)[..., 0] if confidences else None

    usual = None if request.calibration else capture.usual_calibration("odometry.csv", shots.shots)
    calibration = usual or folders.find_calibration(folder, request)
    images = Images(video.size, open_color, depth, confidence, depth_units.MILLIMETRES)
    return capture.phone_recording("stray-scanner", shots, images, calibration, request)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    return _capture(folder, request.notes).trajectory()


def _numbered(folder: Path, name: str) -> dict[int, Path]:
    return numbered_files(folders.child(folder, name) or folder / name, r"#\.(?:png|npy)")


def _frames_lost_in_front(video: Video, count: int, notes: Notes) -> int:
    """The app hides its first frame from players, so a converted video begins with the second."""
    lost = int(video.count == count - 1)
    if video.count != count:
        notes.warn(
            f"{video.path} has {video.count} frames where the capture has {count}. It is taken to "
            f"begin with frame {lost}. If it was converted or trimmed, use the app's own file."
        )
    return lost


def _capture(folder: Path, notes: Notes) -> Capture:
    file = folders.child(folder, "odometry.csv")
    rows = _table(file, _POSE_COLUMNS) if file else []
    shots = {
        shot.number: shot for place, (_, row) in enumerate(rows) if (shot := _shot(place, row))
    }
    numbers = sorted(_numbered(folder, "depth"))
    if not shots:
        notes.warn(
            f"{folder} has no stamps in odometry.csv, so 30 frames a second are assumed, no IMU is "
            "used, and the images are not turned upright."
        )
        return Capture([Shot(number, nominal_stamp(number)) for number in numbers])
    if unstamped := [number for number in numbers if number not in shots]:
        fault = f"{file} has no line with a stamp for frame {unstamped[0]}."
        notes.skip(DamagedFrameError("no stamp", fault), len(unstamped))
    ordered = [shots[number] for number in sorted(shots)]
    return Capture(ordered, _inertia(folder, ordered, notes))


def _shot(place: int, row: dict[str, str]) -> Shot | None:
    # The app's first versions wrote neither stamps nor numbers.
    is_old = "qw" in row and "timestamp" not in row
    stamp = nominal_stamp(place) if is_old else parse_stamp(row.get("timestamp", ""))
    (number,) = [float(place)] if is_old else _values(row, ["frame"])
    if stamp is None or not (number >= 0 and number.is_integer()):
        return None
    pose = capture.known_pose(_values(row, _POSITION), _values(row, _ROTATION))
    return Shot(int(number), stamp, pose, tuple(_values(row, _PINHOLE)) if "fx" in row else None)


def _inertia(folder: Path, shots: list[Shot], notes: Notes) -> Inertia | None:
    file = folders.child(folder, "imu.csv")
    stamps, readings, faulty = [], [], []
    for line, row in _table(file, _IMU_COLUMNS) if file else []:
        stamp, values = parse_stamp(row.get("timestamp", "")), _values(row, _IMU_COLUMNS[1:])
        if stamp is None or not all(abs(value) < 1e4 for value in values):
            faulty.append(line)
        else:
            stamps.append(stamp)
            readings.append(values)
    if faulty:
        notes.warn(f"{file}, line {faulty[0]}: this is no reading. {len(faulty)} are left out.")
    if not stamps:
        return None
    if min(stamps) > shots[-1].stamp_ns or max(stamps) < shots[0].stamp_ns:
        notes.warn(f"The stamps in {file} never meet those of the frames, so it is not used.")
        return None
    table = np.array(readings)
    return Inertia.from_core_motion(np.array(stamps), table[:, 3:], table[:, :3])


def _table(file: Path, usual: Sequence[str]) -> list[tuple[int, dict[str, str]]]:
    """Each line's number, and its values by the names in the header, or else the usual ones."""
    text = text_files.read_text(file)
    lines, rows = text.split("\n"), text_files.split_rows(file, text)
    headers = [row.line for row in rows if usual[-1] in map(str.lower, row.fields)]
    header = lines[headers[0] - 1].lower() if headers else " ".join(usual)
    names = text_files.split_cells(header, header)
    numbers = [row.line for row in rows if row.line > min(headers, default=0)]
    cells = {number: text_files.split_cells(lines[number - 1], header) for number in numbers}
    return [
        (number, dict(zip(names, values, strict=False)))
        for number, values in cells.items()
        if number not in headers
    ]


def _values(row: dict[str, str], names: Sequence[str]) -> list[float]:
    texts = (row.get(name, "") for name in names)
    return [float(text) if text_files.is_number(text) else math.nan for text in texts]
