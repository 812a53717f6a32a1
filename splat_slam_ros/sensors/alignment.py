"""Aligns two RGB-D images by Gauss-Newton; `cuda_ext/cpu/aligner.cpp` does the work."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.sensors.view import View

# Depth errors are shared over wide areas, so they count for less than their noise suggests.
DEPTH_WEIGHT = 0.25
DEPTH_ALONE = 1000.0
_ITERATIONS = 8
# Vignetting, gloss and a change of light make a patch brighter or darker by about this, of 1.
_SHADING = 0.02
_SAME_EXPOSURE = Exposure()
# A direction is free when the images share less than this part of the slopes that seem to hold it.
_LEAST_SHARED = 0.2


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
        _SHADING,
        iterations,
    )
    return Alignment(pose, information, Exposure(gain, offset), *verdict)


def free_directions(
    reference: Pyramid, moving: Pyramid, found: Alignment, depth_weight: float = DEPTH_WEIGHT
) -> Array:
    """(6, K): the twists that nothing but noise seems to hold, as along a bare wall."""
    free, exposure = np.eye(6), found.exposure
    pose = np.ascontiguousarray(found.reference_from_moving)
    # Shapes show best in the smallest image, and fine texture in a larger one.
    for finer in range(3):
        both = _native.structure(
            reference.native,
            moving.native,
            pose,
            exposure.gain,
            exposure.offset,
            depth_weight,
            _SHADING,
            finer,
        )
        apparent, shared = free.T @ np.array(both) @ free
        sizes, axes = np.linalg.eigh(apparent)
        whitening = axes / np.sqrt(np.maximum(sizes, 1e-6 * sizes[-1] + 1e-6))
        shares, directions = np.linalg.eigh(whitening.T @ shared @ whitening)
        free = free @ whitening @ directions[:, shares < _LEAST_SHARED]
        if not free.shape[1]:
            break
        free = np.linalg.qr(free)[0]
    return free
