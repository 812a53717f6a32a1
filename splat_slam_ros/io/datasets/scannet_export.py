"""ScanNet's exported folders."""

from pathlib import Path

from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io import folders
from splat_slam_ros.io.calibration import read_calibration
from splat_slam_ros.io.datasets import poses
from splat_slam_ros.io.datasets.numbered import IMAGE, numbered_files, numbered_pairs, stamped_files
from splat_slam_ros.io.datasets.stored_frames import Rig, known_scale, stored_recording
from splat_slam_ros.io.decoding import depth_units
from splat_slam_ros.io.recording import Recording, Request


def matches(path: Path) -> bool:
    return _intrinsics(path, "color") is not None and all(_images(path))


def read(folder: Path, request: Request) -> Recording:
    color, depth = (_intrinsics(folder, sensor) for sensor in ("color", "depth"))
    calibration = folders.find_calibration(
        folder, request, read_calibration(color) if color else None
    )
    rig = Rig(
        calibration,
        known_scale(depth_units.MILLIMETRES),
        depth_calibration=read_calibration(depth) if depth and not request.calibration else None,
    )
    return stored_recording("scannet", numbered_pairs(*_images(folder)), rig, request)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    return poses.from_files(stamped_files(folder / "pose", r"#\.txt"))


def _intrinsics(folder: Path, sensor: str) -> Path | None:
    inner = folders.child(folder, "intrinsic", "intrinsics") or folder
    return folders.child(inner, f"intrinsic_{sensor}.txt", f"intrinsics_{sensor}.txt")


def _images(folder: Path) -> tuple[dict[int, Path], dict[int, Path]]:
    color, depth = (folders.child(folder, name) or folder / name for name in ("color", "depth"))
    return numbered_files(color, f"#{IMAGE}"), numbered_files(depth, r"#\.(?:png|pgm)")
