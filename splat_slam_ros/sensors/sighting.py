"""Finds the pixels at which a camera sees many points."""

from typing import NamedTuple

from splat_slam_ros import _native
from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera


class Sighted(NamedTuple):
    places: Array  # of the points that are in the image, among those given
    pixels: Array  # flat indices of their nearest pixels
    depths: Array


def sighted(
    camera: Camera, map_from_camera: Pose, table: Array, rows: Array | None = None
) -> Sighted:
    """Each row of `table`, as of the splats' `params`, begins with a point in the map."""
    return Sighted(*_native.points_in_image(table, rows, se3.inverse(map_from_camera), camera))
