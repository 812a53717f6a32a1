"""What all recordings of stored colour and depth images share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.io.assembly import DepthSensor, check_same_view, rgbd_frame
from splat_slam_ros.io.calibration import Calibration, same_shape
from splat_slam_ros.io.decoding import depth_units, images
from splat_slam_ros.io.recording import DamagedFrameError, Pair, Recording, Request

_SAMPLES = 5
# Gives units a metre from the median of integer depth, and may warn.
IntegerScale = Callable[[float | None, Callable[[str], None]], float]


@dataclass(frozen=True)
class StoredPair:
    stamp_ns: int
    color: Callable[[], Array]
    depth: Callable[[], Array]  # in the stored unit
    depth_stamp_ns: int | None = None

    @classmethod
    def of_files(
        cls, stamp_ns: int, color: Path, depth: Path, depth_stamp_ns: int | None = None
    ) -> "StoredPair":
        return cls(stamp_ns, partial(read_color, color), partial(read_depth, depth), depth_stamp_ns)


@dataclass(frozen=True)
class Rig:
    """How a recording's images are to be understood."""

    calibration: Calibration
    integer_scale: IntegerScale
    depth_calibration: Calibration | None = None  # where depth has other intrinsics, in one place


def read_color(path: Path) -> Array:
    return images.decode_color(images.read_file(path), str(path))


def read_depth(path: Path) -> Array:
    return images.decode_depth(images.read_file(path), str(path))


def known_scale(units_per_metre: float) -> IntegerScale:
    """For a format that fixes the unit; converted copies are usually in millimetres."""
    return partial(depth_units.checked_scale, units_per_metre, [depth_units.MILLIMETRES])


def stored_recording(
    kind: str, pairs: Sequence[StoredPair], rig: Rig, request: Request
) -> Recording:
    """Settles the camera and the depth unit from a few pairs, so that faults show at once."""
    warn = request.notes.warn
    color_size, depths = _sample(pairs)
    depth_size = (depths[0].shape[1], depths[0].shape[0])
    calibration, sensor = _with_size(rig.calibration, color_size, depth_size), None
    is_for_larger_images = not calibration.size and calibration.pinhole[2] > 0.7 * color_size[0]
    if rig.depth_calibration and color_size == depth_size and is_for_larger_images:
        calibration = rig.depth_calibration  # colour was resized to match
    elif rig.depth_calibration:
        sensor = DepthSensor(rig.depth_calibration.camera(*depth_size, warn), np.eye(4))
    camera = calibration.camera(*color_size, warn)
    if sensor is None:
        check_same_view(depth_size, camera)
    median = depth_units.median_value(depths)
    if stated := request.depth_scale or calibration.depth_scale:
        scale = depth_units.stated_scale(stated, median, warn)
    elif depths[0].dtype.kind == "f":
        scale = depth_units.float_scale(median, warn)
    else:
        scale = rig.integer_scale(median, warn)

    def load(pair: StoredPair) -> Frame:
        color, depth = pair.color(), depth_units.to_metres(pair.depth(), scale)
        if color.shape[1::-1] != color_size:
            raise DamagedFrameError(
                "image of another size",
                f"An image is {color.shape[1]}x{color.shape[0]}, "
                f"among others of {camera.width}x{camera.height}.",
            )
        return rgbd_frame(
            pair.stamp_ns,
            color,
            depth,
            camera,
            depth_stamp_ns=pair.depth_stamp_ns,
            sensor=sensor,
        )

    def lazy_pairs() -> Iterator[Pair]:
        return (Pair(pair.stamp_ns, partial(load, pair)) for pair in pairs)

    return Recording(kind, len(pairs), lazy_pairs)


def _sample(pairs: Sequence[StoredPair]) -> tuple[tuple[int, int], list[Array]]:
    """The usual colour size, and depth images from all along the recording."""
    sizes, depths, faults = [], [], []
    step = -(-len(pairs) // _SAMPLES) or 1
    for first in range(0, len(pairs), step):
        for pair in pairs[first : first + step]:
            try:
                depth, (height, width, _) = pair.depth(), pair.color().shape
            except DamagedFrameError as fault:
                faults.append(fault)
                if fault.cause == "not a depth image":
                    break
            else:
                sizes.append((width, height))
                depths.append(depth)
                break
    if not depths:
        reason = faults[0] if faults else "It has none; check the path."
        raise InputError(f"No frame of the recording can be read. {reason}")
    return max(sizes, key=sizes.count), depths


def _with_size(
    calibration: Calibration, color_size: tuple[int, int], depth_size: tuple[int, int]
) -> Calibration:
    """Intrinsics that state no size belong to whichever image they are centred on."""
    width, height = depth_size
    if calibration.size or color_size == depth_size or not same_shape(color_size, (width, height)):
        return calibration
    doubled = 2 * calibration.pinhole[2]
    if abs(doubled - width) < min(0.1 * width, abs(doubled - color_size[0])):
        return replace(calibration, size=(width, height))
    return calibration
