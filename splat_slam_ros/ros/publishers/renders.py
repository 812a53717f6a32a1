"""`render/*`: the map as seen from the camera, or from `render/pose`."""

import logging
import math
from dataclasses import replace

import cv2
import numpy as np
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import CameraInfo, Image

from splat_slam_ros.appearance.painter import MapView, Painter
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.ros import cdr, convert, qos
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.pace import Pace
from splat_slam_ros.settings.config import Config

_LOG = logging.getLogger(__name__)
_CHOSEN_VIEW_FRAME = "render_optical_frame"
# A view that stands still is drawn this many times less often.
_STILL_PATIENCE = 5.0
_SURFACE_OPACITY = 0.5
# Metres. Drawing all of a building would bring it back from disk.
_FARTHEST = 40.0


class RenderPublisher:
    def __init__(self, loop: EventLoop, config: Config) -> None:
        node, self._config = loop.node, config
        self._clock = node.get_clock()
        self._images = [
            (node.create_publisher(Image, f"render/{name}", qos.reliable(2)), picture)
            for name, picture in (("color", _color), ("depth", _depth), ("normal", _normal))
        ]
        self._info = node.create_publisher(CameraInfo, "render/camera_info", qos.reliable(2))
        self.pace = Pace(config.ros.render_period, share=0.2)
        self._chosen: tuple[int, Pose] | None = None
        self._drawn: object = None
        self._seen: object = None  # the newest view that was due, drawn or not
        self._camera: tuple[object, Camera] | None = None  # with the keyframe that it is of
        self._painter: tuple[Atlas, Painter] | None = None
        loop.subscribe(PoseStamped, "render/pose", self._on_pose, qos.reliable(1))

    def wait(self) -> float:
        """Seconds until a view that was asked for is due."""
        is_asked = self._chosen is not None and self._chosen is not self._seen
        return self.pace.wait() if is_asked else math.inf

    def update(self, atlas: Atlas, camera_frame: str, *, is_idle: bool) -> None:
        """An idle mapper leaves the renders all of its time."""
        view = self._chosen or (atlas.frames[-1] if atlas.frames else None)
        if not self.pace.due(_STILL_PATIENCE if view is self._drawn else 1.0):
            return
        self._seen = view
        images = [pair for pair in self._images if pair[0].get_subscription_count()]
        if atlas.poses.newest not in atlas.images or view is None:
            return
        if not (images or self._info.get_subscription_count()):
            return
        self._drawn = view
        if isinstance(view, tuple):
            (stamp, pose), piece, frame = view, MAIN_PIECE, _CHOSEN_VIEW_FRAME
        else:
            stamp, pose = view.stamp_ns, atlas.map_from_camera(view)
            piece, frame = atlas.poses.piece(view.keyframe), camera_frame or _CHOSEN_VIEW_FRAME
        with self.pace.working(freely=is_idle):
            camera = self._pinhole(atlas)
            if images:
                # The colour gets its detail from the photos; depth and normals do not.
                coarse = all(picture is _color for _, picture in images)
                drawn = self._painter_of(atlas).render(camera, pose, piece, coarse=coarse)
                for publisher, picture in images:
                    publisher.publish(cdr.write_image(stamp, frame, picture(drawn)))
            self._info.publish(convert.camera_info(stamp, frame, camera))

    def _painter_of(self, atlas: Atlas) -> Painter:
        if self._painter is None or self._painter[0] is not atlas:
            renderer = Renderer(self._config.device)
            self._painter = atlas, Painter(atlas, self._config, renderer, _FARTHEST)
        return self._painter[1]

    def _pinhole(self, atlas: Atlas) -> Camera:
        newest = atlas.poses.nodes[atlas.poses.newest]
        if self._camera is None or self._camera[0] is not newest:
            self._camera = newest, replace(atlas.images[newest.id].camera, distortion=())
        return self._camera[1]

    def _on_pose(self, message: PoseStamped) -> None:
        pose = messages.pose(message.pose.position, message.pose.orientation)
        frame = self._config.frames.map
        if messages.frame_id(message) not in ("", frame):
            _LOG.warning("A pose on render/pose is ignored; give it in the frame %s.", frame)
        elif np.isfinite(pose).all():
            self._chosen = messages.stamp_ns(message) or self._clock.now().nanoseconds, pose
        else:
            self._chosen = None


def _color(drawn: MapView) -> Array:
    return cv2.convertScaleAbs(drawn.color, alpha=255)


def _depth(drawn: MapView) -> Array:
    return np.where(drawn.opacity >= _SURFACE_OPACITY, drawn.depth, np.float32(0))


def _normal(drawn: MapView) -> Array:
    return cv2.convertScaleAbs(drawn.normal, alpha=127.5, beta=127.5)
