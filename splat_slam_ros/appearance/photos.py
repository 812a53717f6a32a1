"""The keyframes' images as photos, of which the last used are kept."""

import logging
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.lens import covering_pinhole
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.frame_codec import decode_camera
from splat_slam_ros.render.photo import Photo
from splat_slam_ros.render.rasterizer import Rasterizer, Rendering
from splat_slam_ros.sensors.sensor import per_sensor
from splat_slam_ros.settings.config import Config

_log = logging.getLogger(__name__)

# The share of the memory budget for photos, and the most bytes that are worth keeping.
_FOR_PHOTOS, _MOST_BYTES = 0.1, 80e6
_FEWEST_KEPT = 8
_FEATHER = 0.04  # a photo fades out over this share of its width
_ROUGH_WIDTH = 160  # of the render that stands in for missing depth


class Photos:
    def __init__(
        self,
        atlas: Atlas,
        config: Config,
        rasterizer: Rasterizer,
        draw: Callable[[Camera, Pose, int], Rendering],
    ) -> None:
        """`draw` renders one piece of the map."""
        self._atlas, self._rasterizer, self._draw = atlas, rasterizer, draw
        self._view_makers = per_sensor(lambda sensor: sensor.view_maker(config.input, None))
        self._bytes = min(_FOR_PHOTOS * config.map.memory_mb * 1e6, _MOST_BYTES)
        self._kept: OrderedDict[tuple[int, int], Photo] = OrderedDict()
        self._unreadable: set[int] = set()
        self._cameras: dict[int, Camera] = {}
        self._pinholes: dict[int, Camera] = {}

    def camera(self, keyframe: int) -> Camera:
        """With its distortion."""
        if keyframe not in self._cameras:
            self._cameras[keyframe] = decode_camera(self._atlas.images.encoded(keyframe))
        return self._cameras[keyframe]

    def usable(self, piece: int) -> list[int]:
        poses, images = self._atlas.poses, self._atlas.images
        return [
            key
            for key in poses.nodes
            if poses.piece(key) == piece and key in images and key not in self._unreadable
        ]

    def pinhole(self, keyframe: int) -> Camera | None:
        if keyframe not in self._pinholes:
            with self._or_left_out(keyframe):
                self._pinholes[keyframe] = covering_pinhole(self.camera(keyframe))
        return self._pinholes.get(keyframe)

    def for_view(self, keyframe: int, focal: float) -> Photo | None:
        """Shrunk for a much coarser view, in which it would alias."""
        key = keyframe, max(0, round(math.log2(self.camera(keyframe).fx / focal) - 0.25))
        if key not in self._kept:
            with self._or_left_out(keyframe):
                self._kept[key] = self._make(*key)
        if key not in self._kept:
            return None
        self._kept.move_to_end(key)
        while len(self._kept) > max(self._bytes / (2 * self._kept[key].rgba.nbytes), _FEWEST_KEPT):
            self._kept.popitem(last=False)
        return self._kept[key]

    @contextmanager
    def _or_left_out(self, keyframe: int) -> Iterator[None]:
        """The splats can still be drawn when a session's files have gone since it was opened."""
        try:
            yield
        except InputError as error:
            if not self._unreadable:
                _log.warning("Renders lack the detail of some keyframes. %s", error)
            self._unreadable.add(keyframe)

    def _make(self, keyframe: int, halvings: int) -> Photo:
        poses, frame = self._atlas.poses, self._atlas.images[keyframe]
        view = self._view_makers(frame)(frame, poses.nodes[keyframe].velocity, poses.readout)
        camera, rgba = view.camera, cv2.cvtColor(view.color, cv2.COLOR_RGB2RGBA)
        rgba[..., 3] = _feathered(view.valid)
        size = max(camera.width >> halvings, 2), max(camera.height >> halvings, 2)
        depth = cv2.resize(view.depth, size, interpolation=cv2.INTER_NEAREST_EXACT)

        rough = camera.resized(_ROUGH_WIDTH, math.ceil(_ROUGH_WIDTH * camera.height / camera.width))
        drawn = self._draw(rough, poses[keyframe], poses.piece(keyframe))
        mapped = cv2.resize(
            drawn.depth * (drawn.opacity > 0.5), size, interpolation=cv2.INTER_NEAREST_EXACT
        )
        images = (
            cv2.resize(rgba, size, interpolation=cv2.INTER_AREA),
            np.where(depth > 0, depth, mapped),
        )
        return Photo(camera.resized(*size), *map(self._rasterizer.resident, images))


def _feathered(valid: Array) -> Array:
    inward = cv2.distanceTransform(
        np.pad(valid, 1).view(np.uint8), cv2.DIST_L1, 3, dstType=cv2.CV_8U
    )
    return cv2.convertScaleAbs(inward[1:-1, 1:-1], alpha=255 / min(_FEATHER * valid.shape[1], 255))
