"""Aligns two RGB-D images by Gauss-Newton; `cuda_ext/cpu/aligner.cpp` does the work."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.sensors.view import View

# Depth errors are shared over wide areas, so they count for less than their noise suggests.
DEPTH_WEIGHT = 0.25
_ITERATIONS = 8
_SAME_EXPOSURE = Exposure()


class Pyramid:
    """A view at several sizes. It can be aligned many times, in either part."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.native = _native.Pyramid(view.camera, view.color, view.depth, view.valid)


@dataclass(frozen=True, eq=False)
class Alignment:
    reference_from_moving: Pose
    information: Array  # (6, 6), of the twist in reference_from_moving @ exp(twist)
    exposure: Exposure  # moving = gain * reference + offset
    overlap: float  # the share of the moving image's points that land on the reference
    agreement: float  # the share of those whose depth is the reference's
    depth_error: float  # their mean, in metres
    correlation: float  # of their brightness

    @property
    def score(self) -> float:
        return self.agreement * self.correlation * min(1.0, 3 * self.overlap)


def align(
    reference: Pyramid,
    moving: Pyramid,
    reference_from_moving: Pose,
    exposure: Exposure = _SAME_EXPOSURE,
    *,
    prior: Array | None = None,
    depth_weight: float = DEPTH_WEIGHT,
    iterations: int = _ITERATIONS,
) -> Alignment:
    """`prior` (6, 6) is the information of the starting pose, and is included in the result's."""
    pose = np.array(reference_from_moving, np.float64, order="C")
    information = np.zeros((6, 6)) if prior is None else np.array(prior, np.float64, order="C")
    gain, offset, *verdict = _native.align(
        reference.native,
        moving.native,
        pose,
        information,
        exposure.gain,
        exposure.offset,
        depth_weight,
        iterations,
    )
    return Alignment(pose, information, Exposure(gain, offset), *verdict)
