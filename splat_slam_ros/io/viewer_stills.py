"""Sends each of the viewer's browsers a painted view, whenever its camera comes to rest."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from splat_slam_ros.appearance.painter import MapView, Painter
from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.settings.config import Config

# Calls a function with the map, while that stands still.
Snapshot: TypeAlias = Callable[[Callable[[Atlas], Any]], Any]

_REST_SECONDS = 0.08
_MOST_PIXELS = 1280 * 720
# The picture hides what lies beyond this share of its depth: the splats, but not the path.
_IN_FRONT = 0.8


class Stills:
    def __init__(self, server: Any, config: Config, is_wanted: Callable[[], bool]) -> None:
        self._server, self._config, self._is_wanted = server, config, is_wanted
        self._stopped = threading.Event()
        self._thread: threading.Thread | None = None
        self._painter: Painter | None = None
        server.on_client_connect(lambda client: client.camera.on_update(lambda _: _clear(client)))

    def start(self, snapshot: Snapshot) -> None:
        self.stop()
        self._stopped, self._painter = threading.Event(), None
        self._thread = threading.Thread(
            target=self._serve, args=[snapshot], name="stills", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread:
            self._thread.join()

    def _serve(self, snapshot: Snapshot) -> None:
        seen: dict[int, object] = {}
        sent: dict[int, object] = {}
        while not self._stopped.wait(_REST_SECONDS):
            for key, client in self._server.get_clients().items():
                moved_at = client.camera.update_timestamp
                before, state = seen.get(key), (moved_at, self._is_wanted())
                seen[key] = state
                if state != before or state == sent.get(key):
                    continue
                sent[key] = state
                if not self._is_wanted():
                    _clear(client)
                    continue
                view = snapshot(partial(self._paint, *_viewpoint(client.camera)))
                if client.camera.update_timestamp == moved_at:
                    client.scene.set_background_image(
                        to_bytes(view.color),
                        "jpeg",
                        jpeg_quality=90,
                        depth=_IN_FRONT * np.where(view.depth > 0, view.depth, np.inf),
                    )

    def _paint(self, camera: Camera, map_from_camera: Pose, atlas: Atlas) -> MapView:
        if self._painter is None:
            self._painter = Painter(atlas, self._config, Renderer(self._config.device))
        return self._painter.render(camera, map_from_camera, MAIN_PIECE)


def _clear(client: Any) -> None:
    client.scene.set_background_image(None)


def _viewpoint(browser: Any) -> tuple[Camera, Pose]:
    size = np.maximum([browser.image_width, browser.image_height], 16)
    width, height = np.ceil(size * min(1.0, math.sqrt(_MOST_PIXELS / size.prod())))
    focal = height / 2 / math.tan(browser.fov / 2)
    camera = Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)
    return camera, se3.make_pose(
        se3.rotation_from_quaternion(np.array(browser.wxyz, float)), browser.position
    )
