"""Finds files by name, in any letter case."""

import os
import re
from pathlib import Path

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.text_files import exists
from splat_slam_ros.io.calibration import REMEDY, Calibration, read_calibration
from splat_slam_ros.io.recording import Request

COLOR_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".ppm", ".pgm", ".webp")
DEPTH_SUFFIXES = (*COLOR_SUFFIXES, ".npy")
_CALIBRATION_SUFFIXES = (".yaml", ".yml", ".json", ".txt", ".csv")
_CALIBRATION_NAMES = (
    "camera",
    "camera_info",
    "camera_intrinsic",
    "camera_intrinsics",
    "camera-intrinsics",
    "camera_matrix",
    "intrinsic",
    "intrinsics",
    "calibration",
    "calib",
    "cam_k",
    "k",
    "ost",
)


def children(folder: Path) -> list[Path]:
    """A folder's entries in natural order."""
    return [folder / name for name in sorted(names_in(folder), key=natural_key)]


def names_in(folder: Path) -> list[str]:
    """In no order, and without hidden entries such as macOS leaves."""
    try:
        names = os.listdir(folder)  # noqa: PTH208 (paths cost ten times as much)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Check its rights.") from None
    return [name for name in names if not name.startswith((".", "__MACOSX"))]


def natural_key(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def child(folder: Path, *names: str) -> Path | None:
    """The first of `names`, given in lower case, that the folder holds."""
    for name in names:
        if exists(folder / name):
            return folder / name
    entries = {name.lower(): name for name in sorted(names_in(folder))}
    return next((folder / entries[name] for name in names if name in entries), None)


def files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    return [entry for entry in children(folder) if entry.suffix.lower() in suffixes]


def find_calibration(
    folder: Path, request: Request, fallback: Calibration | None = None
) -> Calibration:
    """The user's intrinsics, or else a file's, or else those that the data set publishes."""
    if request.calibration is not None:
        return request.calibration
    names = [name + suffix for name in _CALIBRATION_NAMES for suffix in _CALIBRATION_SUFFIXES]
    if file := child(folder, *names):
        return read_calibration(file)
    if fallback is not None:
        return fallback
    found = _calibrations_by_content(folder)
    if len({(each.pinhole, each.size) for each in found}) > 1:
        listed = ", ".join(each.origin for each in found)
        raise InputError(f"Several files hold intrinsics: {listed}. Choose one: --intrinsics FILE.")
    if not found:
        raise InputError(f"{folder} does not say what the camera's intrinsics are. {REMEDY}")
    request.notes.warn(f"The intrinsics are taken from {found[0].origin}.")
    return found[0]


def _calibrations_by_content(folder: Path) -> list[Calibration]:
    found = []
    for file in files(folder, _CALIBRATION_SUFFIXES)[:50]:
        # Any four numbers would pass for intrinsics, so a bare table must be named as such.
        is_table = file.suffix.lower() in (".txt", ".csv")
        if not is_table or re.search("intrinsic|calib|cam", file.name, re.IGNORECASE):
            try:
                found.append(read_calibration(file))
            except InputError:
                continue
    return found
