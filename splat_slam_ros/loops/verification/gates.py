"""Whether two images show the same thing once aligned (2DGS-SLAM, equations 28 and 30)."""

from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.pinhole import pixel_rays, project
from splat_slam_ros.loops.places.colors import opponent_colors
from splat_slam_ros.loops.places.thumbnails import thumbnail
from splat_slam_ros.sensors.view import View

MIN_OVERLAP = 0.2
_MIN_AGREEMENT = 0.7
_MAX_DEPTH_ERROR = 0.045  # metres, up to `_NEAR`
_MIN_CORRELATION = 0.7
_AGREES_WITHIN = 0.05  # metres, up to `_NEAR`
# Beyond this many metres, errors count for less as depth gets noisier.
_NEAR = 2.0
# An occlusion is as deep as the room, and must not outweigh the rest of the image.
_LARGEST_ERROR = 0.15


@dataclass(frozen=True)
class Comparison:
    overlap: float = 0.0  # the share of the second view's depth that lands on the first's
    agreement: float = 0.0  # the share of those with the same depth
    depth_error: float = np.inf  # mean, in metres
    correlation: float = 0.0  # of colour, where the depth agrees

    @property
    def passes(self) -> bool:
        return (
            self.overlap >= MIN_OVERLAP
            and self.agreement >= _MIN_AGREEMENT
            and self.depth_error <= _MAX_DEPTH_ERROR
            and self.correlation >= _MIN_CORRELATION
        )


def compare(first: View, second: View, first_from_second: Pose) -> Comparison:
    camera, depth = thumbnail(second)
    known = depth > 0
    points = se3.transform_points(first_from_second, pixel_rays(camera)[known] * depth[known, None])
    pixels, inside = project(first.camera, points)
    columns, rows = np.rint(pixels[inside]).astype(int).T
    found = first.depth[rows, columns]
    landed = found > 0
    errors = np.abs(found - points[inside, 2])[landed] / np.maximum(found[landed] / _NEAR, 1) ** 2
    agrees = errors < _AGREES_WITHIN
    if agrees.sum() < 20:
        return Comparison()
    size = (camera.width, camera.height)
    own = cv2.resize(_blurred(second), size, interpolation=cv2.INTER_NEAREST_EXACT)[known][inside]
    return Comparison(
        overlap=float(landed.sum() / known.sum()),
        agreement=float(agrees.mean()),
        depth_error=float(np.minimum(errors, _LARGEST_ERROR).mean()),
        correlation=_correlation(
            own[landed][agrees], _blurred(first)[rows, columns][landed][agrees]
        ),
    )


def _blurred(view: View) -> Array:
    return cv2.blur(view.color, (3, 3))


def _correlation(first: Array, second: Array) -> float:
    """Of two lists of RGB colours."""
    colors = opponent_colors(np.stack([first, second]))
    first, second = (colors - colors.mean(axis=1, keepdims=True)).reshape(2, -1)
    return float(first @ second / max(np.sqrt((first @ first) * (second @ second)), 1e-9))
