"""A saved map, for programs that want to draw it."""

import os

import numpy as np
from numpy.typing import ArrayLike

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io.map_renderer import MapRenderer, MapView
from splat_slam_ros.map.session.storage import load_session


class SplatMap:
    """Made by `load`. Use it from one thread at a time."""

    def __init__(self, renderer: MapRenderer) -> None:
        self._renderer = renderer

    @classmethod
    def load(cls, directory: str | os.PathLike[str], device: str = "auto") -> "SplatMap":
        """Opens a folder that `splat-slam run`, the `save` service or `Slam.save` wrote."""
        session = load_session(directory)
        return cls(MapRenderer(session.atlas, session.config.model_copy(update={"device": device})))

    def render(
        self, camera: Camera, map_from_camera: ArrayLike, *, stamp_ns: int | None = None
    ) -> MapView:
        """Draws the map through `camera`, distortion included, from a 4x4 optical pose.

        With the stamp of a tracked frame, the image has that frame's exposure and shutter skew.
        """
        return self._renderer.render(camera, _rigid(map_from_camera), stamp_ns)


def _rigid(matrix: ArrayLike) -> Pose:
    if matrix is None:
        raise InputError("The pose is None, as it is while tracking is lost; skip such frames.")
    pose = np.ascontiguousarray(matrix, float)
    if not (
        pose.shape == (4, 4)
        and np.isfinite(pose).all()
        and np.allclose(pose[3], (0, 0, 0, 1), atol=1e-6)
        and np.allclose(pose[:3, :3].T @ pose[:3, :3], np.eye(3), atol=1e-2)
        and np.linalg.det(pose[:3, :3]) > 0
    ):
        raise InputError("map_from_camera is not a 4x4 rigid transform; give [[R, t], [0, 1]].")
    return pose
