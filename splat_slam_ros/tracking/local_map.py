"""The tracker's own copy of the keyframe poses and of the splats near the camera."""

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import Correction, MapUpdate, Resume
from splat_slam_ros.map.activity import Activity, are_active
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.render.options import ONE_SIDED
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.view import View, view_from_rendering
from splat_slam_ros.settings.config import Config


class LocalMap:
    def __init__(self, config: Config) -> None:
        # One thread: the tracker must not wait for a helper that the mapper has pushed aside.
        threads = 1 if config.tracking.method == "gauss_newton" else None
        self.renderer = Renderer(config.device, threads)
        self.poses = KeyframePoses()
        self.activity = Activity(self.poses)
        self.updates = 0
        self._silhouette = config.tracking.silhouette
        self.forget_blocks()

    @property
    def store(self) -> SplatStore:
        return self._atlas.splats

    def forget_blocks(self) -> None:
        self._atlas = Atlas(SplatStore(allocate=self.renderer.allocate), self.poses)

    def update(self, update: MapUpdate) -> None:
        self.store.put(update.placed, self.poses)
        self.updates += 1

    def correct(self, correction: Correction) -> None:
        self._atlas.correct(correction)

    def resume(self, resume: Resume) -> None:
        for node in resume.nodes:
            self.poses.add(node)
        if resume.correction.version >= self.poses.version:
            self.poses.overwrite(resume.correction)
            self.activity = Activity(self.poses)
            self.forget_blocks()

    def active_keyframes(self, around: int) -> Array:
        return np.flatnonzero(self.activity.keyframes(around))

    def rows(self, camera: Camera, map_from_camera: Pose, around: int) -> Array:
        rows = self.store.rows_in_view(camera, map_from_camera)
        return rows[are_active(self.store, rows, self.activity.keyframes(around))]

    def render(self, camera: Camera, map_from_camera: Pose, around: int) -> View:
        rows = self.rows(camera, map_from_camera, around)
        drawn = self.renderer.render(
            self.store.params, rows, camera, map_from_camera, options=ONE_SIDED
        )
        return view_from_rendering(camera, drawn, self._silhouette)
