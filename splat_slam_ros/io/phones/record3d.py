"""Record3D's `.r3d`: a ZIP file of JPEGs, compressed depth and confidence, and JSON metadata."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from splat_slam_ros.core import text_files
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import SECOND_NS, Trajectory
from splat_slam_ros.io import folders
from splat_slam_ros.io.calibration import Calibration, pinhole_of
from splat_slam_ros.io.datasets.numbered import IMAGE, numbered_files
from splat_slam_ros.io.datasets.stored_frames import read_color
from splat_slam_ros.io.decoding import images, lzfse_blocks
from splat_slam_ros.io.phones import capture
from splat_slam_ros.io.phones.capture import Capture, Images, Shot
from splat_slam_ros.io.recording import DamagedFrameError, Notes, Recording, Request

# Its poses are OpenGL's: the camera looks along −z, and y is up.
_OPENGL_FROM_OPTICAL = np.diag([1.0, -1.0, -1.0, 1.0])
_FAULTS = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def matches(path: Path) -> bool:
    return bool(_files(path, "rgbd", r"#\.depth")) or _is_exr_export(path)


def read(folder: Path, request: Request) -> Recording:
    if _is_exr_export(folder):
        raise InputError(
            f"{folder} is Record3D's EXR + JPG export, which lacks the confidence maps and is not "
            "read. In the app, export the video as Shareable/Internal (.r3d)."
        )
    shots, stated = _capture(folder, request.notes)
    colors, depths, confidences = (
        _files(folder, "rgbd", pattern) for pattern in (f"#{IMAGE}", r"#\.depth", r"#\.conf")
    )
    width, height = size = _color_size(folder, colors)

    def unpacked(files: dict[int, Path], number: int, suffix: str, word: str) -> Array:
        file = files.get(number, folder / f"rgbd/{number}.{suffix}")
        data = lzfse_blocks.decompress(images.read_file(file), 4 * width * height, str(file))
        with images.as_damage(str(file)):
            values = np.frombuffer(data, word)
            # Older versions do not state depth's size, but it always has the colour's shape.
            return values.reshape(round(math.sqrt(len(values) * height / width)), -1)

    pictures = Images(
        size,
        lambda: lambda number: read_color(colors.get(number, folder / f"rgbd/{number}.jpg")),
        lambda number: unpacked(depths, number, "depth", "<f4"),
        lambda number: unpacked(confidences, number, "conf", "u1") if confidences else None,
        units_per_metre=1.0,
    )
    calibration = folders.find_calibration(folder, request, stated)
    return capture.phone_recording("record3d", shots, pictures, calibration, request)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    return _capture(folder, request.notes)[0].trajectory()


def _files(folder: Path, name: str, pattern: str) -> dict[int, Path]:
    inner = folders.child(folder, name)
    return numbered_files(inner, pattern) if inner else {}


def _is_exr_export(folder: Path) -> bool:
    return bool(folders.child(folder, "metadata.json") and _files(folder, "depth", r"#\.exr"))


def _color_size(folder: Path, colors: dict[int, Path]) -> tuple[int, int]:
    for file in colors.values():
        try:
            height, width, _ = read_color(file).shape
        except DamagedFrameError:
            continue
        return width, height
    raise InputError(f"{folder} has no colour image that can be read in rgbd/. Copy it again.")


def _capture(folder: Path, notes: Notes) -> tuple[Capture, Calibration | None]:
    file = folders.child(folder, "metadata", "metadata.json")
    if file is None:
        notes.warn(f"{folder} has lost its metadata; 60 frames a second are assumed.")
    numbers = sorted(_files(folder, "rgbd", rf"#(?:\.depth|{IMAGE})"))
    text = text_files.read_text(file) if file else "{}"
    try:
        metadata = json.loads(text)
        shots = [_shot(metadata, number) for number in numbers]
        stated = capture.usual_calibration(str(file), shots)
        if stated is None and "K" in metadata:
            stated = Calibration(str(file), pinhole_of(f"K in {file}", metadata["K"]))
        if stated is not None and metadata.get("w") and metadata.get("h"):
            size = int(metadata["w"]), int(metadata["h"])
            stated = Calibration(stated.origin, stated.pinhole, size=size)
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"{file} is not Record3D's metadata ({error}). Export it again.") from None
    return Capture(shots), stated


def _shot(metadata: dict[str, Any], number: int) -> Shot:
    def own(key: str) -> Any:
        values = metadata.get(key) or []
        return values[number] if number < len(values) else None

    seconds = own("frameTimestamps")
    seconds = number / float(metadata.get("fps") or 60) if seconds is None else float(seconds)
    if not abs(seconds) < 9e9:
        raise ValueError(f"frame {number} has the stamp {seconds}")
    pose = capture.known_pose(own("poses")[4:], own("poses")[:4]) if own("poses") else None
    pinhole = None
    if coefficients := own("perFrameIntrinsicCoeffs"):
        fx, fy, cx, cy = map(float, coefficients)
        pinhole = fx, fy, cx, cy
    stamp = round(seconds * 1e6) * (SECOND_NS // 1_000_000)
    return Shot(number, stamp, None if pose is None else pose @ _OPENGL_FROM_OPTICAL, pinhole)
