"""Draws a finished map as the input's camera would have seen it."""

from collections.abc import Callable
from functools import cached_property, partial

import cv2
import numpy as np

from splat_slam_ros.appearance.painter import MapView, Painter
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.lens import covering_pinhole, distort
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io.rolling_shutter import skewed_pixels, velocity_at
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.exposures import with_final_exposures
from splat_slam_ros.map.trajectories import main_trajectory
from splat_slam_ros.mapping.representation import decode_saved_anchors
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.rgbd.views import SHORTEST_READOUT
from splat_slam_ros.settings.config import Config

# Other programs round stamps when they write a trajectory.
_SAME_STAMP_NS = 1_000_000


class MapRenderer:
    """For the main piece of a map that does not change meanwhile."""

    def __init__(self, atlas: Atlas, config: Config | None = None) -> None:
        config = config or Config()
        self.atlas, self.renderer = atlas, Renderer(config.device)
        if self.renderer.backend == "cuda":
            atlas.splats.move_to(self.renderer.allocate)
        decode_saved_anchors(atlas, config, self.renderer)
        self._painter = Painter(atlas, config, self.renderer)
        nodes = atlas.poses.nodes
        self._with_images = [node for node in nodes.values() if node.id in atlas.images]
        exposures = {frame.stamp_ns: frame.exposure for frame in with_final_exposures(atlas)}
        exposures |= {nodes[key].stamp_ns: value for key, value in atlas.exposures.items()}
        self._stamps = np.array(list(exposures), np.int64)
        self._exposures = exposures
        self._keyframe_velocities = {node.stamp_ns: node.velocity for node in nodes.values()}

    def render_pinhole(
        self, camera: Camera, map_from_camera: Pose, *, detail: bool = False, inferred: bool = False
    ) -> Rendering:
        """The splats alone."""
        return self._painter.draw(
            camera, map_from_camera, MAIN_PIECE, detail=detail, inferred=inferred
        )

    def render(self, camera: Camera, map_from_camera: Pose, stamp_ns: int | None = None) -> MapView:
        """With the camera's distortion, and the exposure and skew of the frame at that stamp."""
        tracked = self._tracked_stamp(stamp_ns)
        pinhole = covering_pinhole(camera)
        drawn = self.render_pinhole(pinhole, map_from_camera, inferred=True)
        resample: Callable[..., Array] = partial(distort, camera=camera)
        if tracked is not None and abs(readout := self.atlas.poses.readout) > SHORTEST_READOUT:
            sweep = readout * self._velocity_at(tracked)
            resample = partial(_remap, resample(skewed_pixels(pinhole, drawn.depth, sweep)))
        splats = MapView(
            resample(drawn.color),
            # Blending depths or normals across an edge would invent a surface.
            resample(drawn.depth, nearest=True),
            resample(drawn.normal, nearest=True),
            resample(drawn.opacity),
        )
        exposure = None if tracked is None else self._exposures[tracked]
        rays = resample(pixel_rays(pinhole))
        return self._painter.paint(splats, rays, camera.fx, map_from_camera, MAIN_PIECE, exposure)

    def camera_at(self, stamp_ns: int) -> Camera:
        """The nearest keyframe's, since a camera can change its resolution during a run."""
        if not self._with_images:
            raise InputError("The map is empty; map a recording in which frames are tracked.")
        nearest = min(self._with_images, key=lambda node: abs(node.stamp_ns - stamp_ns))
        return self._painter.photos.camera(nearest.id)

    def _tracked_stamp(self, stamp_ns: int | None) -> int | None:
        if stamp_ns is None or not self._exposures:
            return None
        nearest = int(self._stamps[np.abs(self._stamps - stamp_ns).argmin()])
        return nearest if abs(nearest - stamp_ns) <= _SAME_STAMP_NS else None

    @cached_property
    def trajectory(self) -> Trajectory:
        return main_trajectory(self.atlas)

    def _velocity_at(self, stamp_ns: int) -> Array:
        """For a keyframe, the one that its image was straightened with."""
        velocity = self._keyframe_velocities.get(stamp_ns)
        return velocity_at(self.trajectory, stamp_ns) if velocity is None else velocity


def _remap(sources: Array, image: Array, nearest: bool = False) -> Array:
    interpolation = cv2.INTER_NEAREST if nearest else cv2.INTER_LINEAR
    return cv2.remap(image, sources, None, interpolation, borderMode=cv2.BORDER_REPLICATE)
