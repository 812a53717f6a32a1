"""Intrinsics from files and from the command line."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from splat_slam_ros.core import text_files
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError

Intrinsics: TypeAlias = Camera | Sequence[float] | str | os.PathLike[str]
REMEDY = "Give --intrinsics fx,fy,cx,cy for these images, or --intrinsics camera.yaml."
# How far the principal point may lie from the image's centre, as a share of the side.
_USUAL_OFFSET = 0.12
_LARGEST_OFFSET = 0.2


@dataclass(frozen=True)
class Calibration:
    """Intrinsics as they were stated, which may be for another image size or for none."""

    origin: str
    pinhole: tuple[float, ...]  # fx, fy, cx, cy
    distortion: tuple[float, ...] = ()
    size: tuple[int, int] | None = None  # width, height
    depth_scale: float | None = None

    def camera(self, width: int, height: int, warn: Callable[[str], None]) -> Camera:
        """The camera for images of this size."""
        fx, fy, cx, cy = self.pinhole
        stated_width, stated_height = self.size or (width, height)
        try:
            camera = Camera(stated_width, stated_height, fx, fy, cx, cy, self.distortion)
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from None
        self._check_fit(camera, warn)
        if (stated_width, stated_height) == (width, height):
            return camera
        mismatch = (
            f"{self.origin} is for {stated_width}x{stated_height} images, "
            f"but these are {width}x{height}"
        )
        if not same_shape((stated_width, stated_height), (width, height)):
            raise InputError(f"{mismatch}, which is another shape. {REMEDY}")
        warn(f"{mismatch}; the intrinsics were scaled to fit.")
        return camera.resized(width, height)

    def _check_fit(self, camera: Camera, warn: Callable[[str], None]) -> None:
        size = f"{camera.width}x{camera.height}"
        if min(camera.fx, camera.fy) < camera.width / 20:
            raise InputError(
                f"{self.origin}: a focal length of {min(camera.fx, camera.fy):g} is too short "
                f"for {size} images; it must be in pixels. {REMEDY}"
            )
        offset = max(abs(camera.cx / camera.width - 0.5), abs(camera.cy / camera.height - 0.5))
        problem = (
            f"{self.origin}: the principal point ({camera.cx:g}, {camera.cy:g}) is far from the "
            f"centre of {size} images, so the intrinsics seem to be for another image size."
        )
        if offset > _LARGEST_OFFSET and self.size is None:
            raise InputError(f"{problem} Give them in a camera.yaml, which states its image size.")
        if offset > _USUAL_OFFSET:
            warn(f"{problem} They are used as given.")


def same_shape(first: tuple[int, int], second: tuple[int, int]) -> bool:
    """Whether two image sizes have the same aspect ratio, give or take rounding."""
    return abs(first[0] * second[1] / (first[1] * second[0]) - 1) < 0.015


def given_calibration(intrinsics: Intrinsics) -> Calibration:
    """From a camera, from `fx,fy,cx,cy` as numbers or text, or from a file's path."""
    if isinstance(intrinsics, Camera):
        pinhole = (intrinsics.fx, intrinsics.fy, intrinsics.cx, intrinsics.cy)
        size = (intrinsics.width, intrinsics.height)
        return Calibration("The given camera", pinhole, intrinsics.distortion, size)
    if isinstance(intrinsics, str | os.PathLike):
        if text_files.exists(text_files.user_path(intrinsics)):
            return read_calibration(text_files.user_path(intrinsics))
        fields = text_files.split_fields(str(intrinsics).strip("[]() "))
    else:
        fields = tuple(map(str, intrinsics))
    if len(fields) != 4 or not all(map(text_files.is_number, fields)):
        raise InputError(
            f"--intrinsics {intrinsics} is neither four numbers nor a file. "
            "Give fx,fy,cx,cy in pixels, such as 525,525,319.5,239.5."
        )
    return Calibration("--intrinsics", tuple(map(float, fields)))


def read_calibration(path: Path) -> Calibration:
    """Reads a ROS camera_info YAML, Open3D's JSON, or a 3x3, 3x4 or 4x4 text matrix."""
    if path.suffix.lower() not in (".yaml", ".yml", ".json"):
        return _read_matrix(path)
    try:
        return _from_mapping(str(path), text_files.read_yaml(path))
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise InputError(
            f"{path} holds no intrinsics that can be read: it needs nine numbers under "
            f"`camera_matrix` (ROS) or `intrinsic_matrix` (Open3D). {REMEDY}"
        ) from None


def pinhole_of(origin: str, matrix: Sequence[float]) -> tuple[float, ...]:
    """fx, fy, cx, cy from a 3x3 matrix, flattened by rows or by columns."""
    fx, skew, cx, lower_skew, fy, cy, lower_cx, lower_cy, one = map(float, matrix)
    if cx == cy == 0:
        cx, cy, lower_cx, lower_cy = lower_cx, lower_cy, 0.0, 0.0
    if fx != 0 and (one != 1 or lower_cx or lower_cy or abs(skew + lower_skew) > abs(fx) / 100):
        raise InputError(f"{origin} is no camera matrix. Write `fx 0 cx`, `0 fy cy`, `0 0 1`.")
    return fx, fy, cx, cy


def opencv_distortion(origin: str, model: str, values: Sequence[float]) -> tuple[float, ...]:
    """The coefficients as `Camera` takes them."""
    if model.strip().lower() in ("equidistant", "fisheye", "kannala_brandt"):
        raise InputError(
            f"{origin} has the fisheye model {model!r}, which is not supported. "
            "Use rectified images and their intrinsics."
        )
    coefficients = tuple(map(float, values))
    # Some drivers pad to OpenCV's 12 or 14 coefficients with zeros.
    return coefficients if any(coefficients[8:]) else coefficients[:8]


def _from_mapping(origin: str, document: Any) -> Calibration:
    entries = {str(key).lower(): value for key, value in document.items()}
    for nested in ("camera", "intrinsic"):
        if isinstance(entries.get(nested), dict):
            entries |= {str(key).lower(): value for key, value in entries[nested].items()}

    def first(*keys: str) -> Any:
        return next((entries[key] for key in keys if entries.get(key) is not None), None)

    matrix = first("camera_matrix", "k", "intrinsic_matrix")
    if matrix is None:
        pinhole = tuple(map(float, (first("fx"), first("fy"), first("cx"), first("cy"))))
    else:
        pinhole = pinhole_of(origin, _flat(matrix))
    coefficients = _flat(first("distortion_coefficients", "d", "distortion") or [])
    distortion = opencv_distortion(origin, str(first("distortion_model")), coefficients)
    width, height = first("image_width", "width", "w"), first("image_height", "height", "h")
    size = (int(float(width)), int(float(height))) if width and height else None
    scale = float(first("depth_scale", "scale") or 0)
    # RealSense's tools state metres a unit under the same name.
    units = None if not scale > 0 else 1 / scale if scale < 1 else scale
    return Calibration(origin, pinhole, distortion, size, units)


def _flat(matrix: Any) -> list[float]:
    rows = matrix["data"] if isinstance(matrix, dict) else matrix
    return [float(value) for row in rows for value in (row if isinstance(row, list) else [row])]


def _read_matrix(path: Path) -> Calibration:
    text = re.sub(r"[\[\]]", " ", text_files.read_text(path, text_files.MAX_YAML_BYTES))
    values = [value for row in text_files.data_rows(path, text) for value in row.numbers()]
    if len(values) == 4:
        return Calibration(str(path), tuple(values))
    if len(values) in (12, 16):
        values = values[0:3] + values[4:7] + values[8:11]
    if len(values) != 9:
        raise InputError(f"{path} holds {len(values)} numbers, not a 3x3 or 4x4 matrix. {REMEDY}")
    return Calibration(str(path), pinhole_of(str(path), values))
