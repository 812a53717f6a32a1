"""7-Scenes, and the data sets that copy its layout."""

from pathlib import Path

from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io import folders
from splat_slam_ros.io.calibration import Calibration, read_calibration
from splat_slam_ros.io.datasets import poses
from splat_slam_ros.io.datasets.numbered import IMAGE, numbered_files, numbered_pairs, stamped_files
from splat_slam_ros.io.datasets.stored_frames import Rig, known_scale, stored_recording
from splat_slam_ros.io.decoding import depth_units
from splat_slam_ros.io.recording import Recording, Request

_CAMERA = Calibration("The 7-Scenes camera", (585.0, 585.0, 320.0, 240.0), size=(640, 480))
_COLOR = rf"frame-#\.color{IMAGE}"


def matches(path: Path) -> bool:
    return bool(numbered_files(path, _COLOR))


def read(folder: Path, request: Request) -> Recording:
    shared = folders.child(folder.parent, "camera-intrinsics.txt")
    published = read_calibration(shared) if shared else _CAMERA
    calibration = folders.find_calibration(folder, request, published)
    if calibration.pinhole == _CAMERA.pinhole:
        request.notes.warn(
            "7-Scenes' nominal intrinsics (585, 585, 320, 240) are used. Its colour is not "
            "registered to its depth, which blurs the map."
        )
    pairs = numbered_pairs(
        numbered_files(folder, _COLOR), numbered_files(folder, r"frame-#\.depth\.png")
    )
    rig = Rig(calibration, known_scale(depth_units.MILLIMETRES))
    return stored_recording("7-scenes", pairs, rig, request)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    return poses.from_files(stamped_files(folder, r"frame-#\.pose\.txt"))
