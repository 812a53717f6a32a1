"""The map as each keyframe sees it: its view, its active splats, and their render."""

from collections import OrderedDict
from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.map.activity import Activity, are_active
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.workload import WORKLOADS, Workload
from splat_slam_ros.render.options import QUICK
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.sensor import Sensor, per_sensor, sensor_of
from splat_slam_ros.sensors.view import WORKING_PIXELS, View
from splat_slam_ros.settings.config import Config

# The share of the memory budget for views.
_FOR_VIEWS = 0.1
_BYTES_A_PIXEL = 8
# Colour this near to depth is trained on too, so that splats do not bleed past an outline.
_RIM = np.ones((3, 3), np.uint8)


class ActiveMap:
    def __init__(self, config: Config, atlas: Atlas) -> None:
        self.atlas = atlas
        self.renderer = Renderer(config.device)
        atlas.splats.move_to(self.renderer.allocate)
        self.activity = Activity(atlas.poses)
        self._view_makers = per_sensor(
            lambda sensor: sensor.view_maker(
                config.input,
                config.mapping.pixels
                or max(self.workload.pixels, sensor.frame_worth * WORKING_PIXELS),
            )
        )
        self._sensors: dict[int, Sensor] = {}
        self._views: OrderedDict[int, View] = OrderedDict()
        self._lenses: dict[Camera, Array] = {}
        self._outdated: set[int] = set()  # views that may show what has since been moved
        self._view_bytes = min(_FOR_VIEWS * config.map.memory_mb * 1e6, self.workload.view_bytes)

    @property
    def workload(self) -> Workload:
        return WORKLOADS[self.renderer.backend]

    def has_view(self, keyframe: int) -> bool:
        return keyframe in self._views

    def view(self, keyframe: int) -> View:
        """Valid where the keyframe has depth, or nearly."""
        if keyframe not in self._views:
            velocity = self.atlas.poses.nodes[keyframe].velocity
            frame = self.atlas.images[keyframe]
            view = self._view_makers(frame)(frame, velocity, self.atlas.poses.readout)
            self._sensors[keyframe] = sensor_of(frame)
            self._lenses[view.camera] = view.valid
            near_depth = cv2.dilate((view.depth > 0).view(np.uint8), _RIM) > 0
            self.keep_view(keyframe, replace(view, valid=view.valid & near_depth, scan=None))
            self._outdated.add(keyframe)
        self._views.move_to_end(keyframe)
        return self._views[keyframe]

    def sensor(self, keyframe: int) -> Sensor:
        """Of a keyframe that has been viewed."""
        return self._sensors[keyframe]

    def mark_outdated(self, keyframes: list[int]) -> None:
        self._outdated.update(keyframes)

    def pop_outdated(self, keyframe: int) -> bool:
        was_outdated = keyframe in self._outdated
        self._outdated.discard(keyframe)
        return was_outdated

    def whole_view(self, keyframe: int) -> View:
        """Valid wherever the lens sees the world."""
        view = self.view(keyframe)
        return replace(view, valid=self._lenses[view.camera])

    def keep_view(self, keyframe: int, view: View) -> None:
        color, depth, valid = map(self.renderer.resident, (view.color, view.depth, view.valid))
        self._views[keyframe] = replace(view, color=color, depth=depth, valid=valid)
        if len(self._views) > max(self._view_bytes / (_BYTES_A_PIXEL * view.depth.size), 8):
            self._views.popitem(last=False)

    def rows_in_view(self, keyframe: int) -> Array:
        """Active or not. Earlier row numbers are void, since blocks may be paged out."""
        view, pose, store = self.view(keyframe), self.atlas.poses[keyframe], self.atlas.splats
        blocks = store.blocks_in_view(view.camera, pose, 1.1 * float(view.depth.max()))
        return store.rows(store.hold(blocks))

    def active_rows(self, keyframe: int) -> Array:
        rows = self.rows_in_view(keyframe)
        return rows[are_active(self.atlas.splats, rows, self.activity.keyframes(keyframe))]

    def render(self, keyframe: int, rows: Array) -> Rendering:
        camera, pose = self.view(keyframe).camera, self.atlas.poses[keyframe]
        return self.renderer.render(self.atlas.splats.params, rows, camera, pose, options=QUICK)
