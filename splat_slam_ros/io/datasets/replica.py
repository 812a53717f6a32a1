"""Replica, as rendered for iMAP and NICE-SLAM."""

from pathlib import Path

from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io import folders
from splat_slam_ros.io.calibration import Calibration, read_calibration
from splat_slam_ros.io.datasets import poses
from splat_slam_ros.io.datasets.numbered import IMAGE, numbered_files, numbered_pairs
from splat_slam_ros.io.datasets.stored_frames import Rig, known_scale, stored_recording
from splat_slam_ros.io.recording import Recording, Request, nominal_stamp

_CAMERA = Calibration("Replica's camera", (600.0, 600.0, 599.5, 339.5), size=(1200, 680))
_UNITS_PER_METRE = 6553.5


def matches(path: Path) -> bool:
    return all(_images(path))


def read(folder: Path, request: Request) -> Recording:
    shared = folders.child(folder, "cam_params.json") or folders.child(
        folder.parent, "cam_params.json"
    )
    published = read_calibration(shared) if shared else _CAMERA
    rig = Rig(folders.find_calibration(folder, request, published), known_scale(_UNITS_PER_METRE))
    return stored_recording("replica", numbered_pairs(*_images(folder)), rig, request)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    file = folders.child(folder, "traj.txt") or folders.child(folder.parent, "traj.txt")
    if file is None:
        return None
    matrices = poses.read_matrices(file)
    return poses.known_poses(list(map(nominal_stamp, range(len(matrices)))), matrices)


def _images(folder: Path) -> tuple[dict[int, Path], dict[int, Path]]:
    results = folder if folder.name == "results" else folders.child(folder, "results")
    if results is None:
        return {}, {}
    return numbered_files(results, f"frame#{IMAGE}"), numbered_files(results, r"depth#\.png")
