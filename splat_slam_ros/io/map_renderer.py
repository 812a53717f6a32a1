"""Draws a finished map as the input's camera would have seen it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.lens import covering_pinhole, distort
from splat_slam_ros.core.messages import MAIN_PIECE, Exposure
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io.rolling_shutter import skewed_pixels, velocity_at
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.frame_codec import decode_camera
from splat_slam_ros.map.trajectories import main_trajectory
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.rgbd.views import SHORTEST_READOUT

# Other programs round stamps when they write a trajectory.
_SAME_STAMP_NS = 1_000_000


@dataclass(frozen=True, eq=False)
class MapView:
    color: Array  # (H, W, 3) float32 RGB from 0 to 1, over black
    depth: Array  # (H, W) float32 metres along z; 0 where nothing is drawn
    normal: Array  # (H, W, 3) float32, in the camera's frame
    opacity: Array  # (H, W) float32


class MapRenderer:
    """For the main piece of a map that does not change meanwhile."""

    def __init__(self, atlas: Atlas, device: str = "auto") -> None:
        self.atlas = atlas
        self.renderer = Renderer(device)
        if self.renderer.backend == "cuda":
            atlas.splats.move_to(self.renderer.allocate)
        self._submaps = atlas.poses.submaps(MAIN_PIECE)
        nodes = atlas.poses.nodes
        self._with_images = [node for node in nodes.values() if node.id in atlas.images]
        self._cameras: dict[int, Camera] = {}
        # The mapper goes on improving a keyframe's exposure after tracking has given it one.
        exposures = {frame.stamp_ns: frame.exposure for frame in atlas.frames}
        exposures |= {nodes[key].stamp_ns: value for key, value in atlas.exposures.items()}
        self._stamps = np.array(list(exposures), np.int64)
        self._exposures = exposures
        self._keyframe_velocities = {node.stamp_ns: node.velocity for node in nodes.values()}

    def render_pinhole(
        self, camera: Camera, map_from_camera: Pose, *, detail: bool = False
    ) -> Rendering:
        store = self.atlas.splats
        blocks = store.blocks_in_view(camera, map_from_camera, submaps=self._submaps)
        rows = store.rows(store.hold(blocks, map_from_camera[:3, 3]))
        return self.renderer.render(store.params, rows, camera, map_from_camera, detail=detail)

    def render(self, camera: Camera, map_from_camera: Pose, stamp_ns: int | None = None) -> MapView:
        """With the camera's distortion, and the exposure and skew of the frame at that stamp."""
        tracked = self._tracked_stamp(stamp_ns)
        pinhole = covering_pinhole(camera)
        drawn = self.render_pinhole(pinhole, map_from_camera)
        resample: Callable[..., Array] = partial(distort, camera=camera)
        if tracked is not None and abs(readout := self.atlas.poses.readout) > SHORTEST_READOUT:
            sweep = readout * self._velocity_at(tracked)
            resample = partial(_remap, resample(skewed_pixels(pinhole, drawn.depth, sweep)))
        exposure = Exposure() if tracked is None else self._exposures[tracked]
        return MapView(
            np.clip(exposure.gain * resample(drawn.color) + exposure.offset, 0, 1),
            # Blending depths or normals across an edge would invent a surface.
            resample(drawn.depth, nearest=True),
            resample(drawn.normal, nearest=True),
            resample(drawn.opacity),
        )

    def camera_at(self, stamp_ns: int) -> Camera:
        """The nearest keyframe's, since a camera can change its resolution during a run."""
        if not self._with_images:
            raise InputError("The map is empty; map a recording in which frames are tracked.")
        keyframe = min(self._with_images, key=lambda node: abs(node.stamp_ns - stamp_ns)).id
        if keyframe not in self._cameras:
            self._cameras[keyframe] = decode_camera(self.atlas.images.encoded(keyframe))
        return self._cameras[keyframe]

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
