"""Turns stored depth into metres, and notices when its unit is not the expected one."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError

MILLIMETRES = 1000.0
TUM_UNITS = 5000.0
_REMEDY = "--depth-scale, in units a metre (1000 for millimetres, 5000 for TUM, 1 for metres)"
# Bounds on the median depth in metres: what rooms give, and what any depth camera can give.
_USUAL = (0.35, 10.0)
_POSSIBLE = (0.05, 100.0)
_FARTHEST = 1e4


def to_metres(stored: Array, units_per_metre: float) -> Array:
    """(H, W) float32, with 0 wherever there is no measurement."""
    with np.errstate(all="ignore"):
        metres = stored.astype(np.float32, order="C")
        metres *= np.float32(1 / units_per_metre)
        if stored.dtype.kind != "u":
            cv2.patchNaNs(metres, 0)
            cv2.threshold(metres, 0, 0, cv2.THRESH_TOZERO, metres)
            cv2.threshold(metres, _FARTHEST, 0, cv2.THRESH_TOZERO_INV, metres)
        elif stored.max() == np.iinfo(stored.dtype).max:
            metres[stored == np.iinfo(stored.dtype).max] = 0
    return metres


def median_value(images: Sequence[Array]) -> float | None:
    """The median of the measured pixels, in the stored unit."""
    values = np.concatenate([image[::4, ::4].ravel() for image in images]).astype(float)
    values = values[(values > 0) & (values != 65535) & (values < 1e9)]
    return float(np.median(values)) if len(values) else None


def stated_scale(scale: float, median: float | None, warn: Callable[[str], None]) -> float:
    """Checks a scale that the user stated."""
    if median is not None and not _POSSIBLE[0] <= median / scale <= _POSSIBLE[1]:
        raise InputError(f"{_reading(median, scale)}, which no camera gives. Correct {_REMEDY}.")
    if median is not None and not _is_usual(median / scale):
        warn(f"{_reading(median, scale)}. If that is wrong, correct {_REMEDY}.")
    return scale


def checked_scale(
    expected: float, others: Sequence[float], median: float | None, warn: Callable[[str], None]
) -> float:
    """The expected scale, unless it gives an unlikely scene and just one of `others` does not."""
    if median is None or _is_usual(median / expected):
        return expected
    fitting = [scale for scale in others if _is_usual(median / scale)]
    if len(fitting) == 1:
        warn(
            f"{_reading(median, expected)}, so it is read at {fitting[0]:g} instead "
            f"({median / fitting[0]:.3g} m). If that is wrong, give {_REMEDY}."
        )
        return fitting[0]
    if not _POSSIBLE[0] <= median / expected <= _POSSIBLE[1]:
        raise InputError(f"{_reading(median, expected)}, so its unit is unclear. Give {_REMEDY}.")
    warn(f"{_reading(median, expected)}. If that is wrong, give {_REMEDY}.")
    return expected


def assumed_scale(median: float | None, warn: Callable[[str], None]) -> float:
    """For integers whose format says nothing of their unit."""
    if median is None or not _is_usual(median / MILLIMETRES):
        return checked_scale(MILLIMETRES, [TUM_UNITS], median, warn)
    warn(
        f"Depth is taken to be in millimetres, which puts its median at "
        f"{median / MILLIMETRES:.3g} m. If that is wrong, give {_REMEDY}."
    )
    return MILLIMETRES


def doubt_tum_scale(median: float | None, warn: Callable[[str], None]) -> float:
    """For other people's recordings in TUM's layout, which often hold millimetres."""
    scale = checked_scale(TUM_UNITS, [MILLIMETRES], median, warn)
    if median is not None and scale == TUM_UNITS and _USUAL[0] <= median / scale < 1:
        warn(f"{_reading(median, scale)}. If it is in millimetres, give --depth-scale 1000.")
    return scale


def float_scale(median: float | None, warn: Callable[[str], None]) -> float:
    return checked_scale(1.0, [MILLIMETRES], median, warn)


def _is_usual(median_metres: float) -> bool:
    return _USUAL[0] <= median_metres <= _USUAL[1]


def _reading(median: float, scale: float) -> str:
    return f"At {scale:g} units a metre the median depth is {median / scale:.3g} m"
