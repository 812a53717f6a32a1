"""The map as each keyframe sees it: its view, its active splats, and their render."""

from collections import OrderedDict
from dataclasses import replace

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.map.activity import Activity, are_active
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.depth_cleaning import unlimited, with_clean_depth
from splat_slam_ros.mapping.plane_sweep import far_shell
from splat_slam_ros.mapping.white_balance import balanced, white_balance
from splat_slam_ros.mapping.workload import WORKLOADS, Workload
from splat_slam_ros.render.options import QUICK
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.sensor import Sensor, per_sensor, sensor_of
from splat_slam_ros.sensors.view import WORKING_PIXELS, View, ViewMaker
from splat_slam_ros.settings.config import Config

# The share of the memory budget for views.
_FOR_VIEWS = 0.1
_BYTES_A_PIXEL = 8


class ActiveMap:
    def __init__(self, config: Config, atlas: Atlas) -> None:
        self.atlas = atlas
        self.renderer = Renderer(config.device)
        atlas.splats.move_to(self.renderer.allocate)
        self.activity = Activity(atlas.poses)
        self._config = config
        self._view_makers = per_sensor(self._view_maker)
        self._far: tuple[int, Array] | None = None  # of the keyframe that was decoded last
        self._sensors: dict[int, Sensor] = {}
        self._views: OrderedDict[int, View] = OrderedDict()
        self._white_balances: dict[int, Array] = {}
        self._outdated: set[int] = set()  # views that may show what has since been moved
        self._view_bytes = min(_FOR_VIEWS * config.map.memory_mb * 1e6, self.workload.view_bytes)

    @property
    def workload(self) -> Workload:
        return WORKLOADS[self.renderer.backend]

    def has_view(self, keyframe: int) -> bool:
        return keyframe in self._views

    def view(self, keyframe: int) -> View:
        if keyframe not in self._views:
            view = self._decode(keyframe)
            self.keep_view(keyframe, balanced(view, self._white_balances.get(keyframe)))
            self._outdated.add(keyframe)
        self._views.move_to_end(keyframe)
        return self._views[keyframe]

    def far_depth(self, keyframe: int) -> Array:
        """What was measured beyond `input.max_depth`: too noisy to trust, but a fair guess."""
        if self._far is None or self._far[0] != keyframe:
            self._decode(keyframe)
        assert self._far is not None
        return self._far[1]

    def _decode(self, keyframe: int) -> View:
        poses, frame = self.atlas.poses, self.atlas.images[keyframe]
        view = self._view_makers(frame)(frame, poses.nodes[keyframe].velocity, poses.readout)
        view, far = with_clean_depth(
            replace(view, scan=None), poses[keyframe], self._config.input.max_depth
        )
        self._sensors[keyframe], self._far = sensor_of(frame), (keyframe, far)
        return view

    def _view_maker(self, sensor: Sensor) -> ViewMaker:
        pixels = max(self.workload.pixels, sensor.frame_worth * WORKING_PIXELS)
        return sensor.view_maker(
            unlimited(self._config.input), self._config.mapping.pixels or pixels
        )

    def balance_white(self, keyframe: int, drawn: Rendering) -> View:
        """Once, for a new keyframe: gives its view the tint of the map."""
        view = self.view(keyframe)
        gains = self._white_balances[keyframe] = white_balance(
            view, drawn, self.atlas.exposures[keyframe]
        )
        self.keep_view(keyframe, balanced(view, gains))
        return self.view(keyframe)

    def sensor(self, keyframe: int) -> Sensor:
        """Of a keyframe that has been viewed."""
        return self._sensors[keyframe]

    def mark_outdated(self, keyframes: list[int]) -> None:
        self._outdated.update(keyframes)

    def pop_outdated(self, keyframe: int) -> bool:
        was_outdated = keyframe in self._outdated
        self._outdated.discard(keyframe)
        return was_outdated

    def keep_view(self, keyframe: int, view: View) -> None:
        color, depth, valid = map(self.renderer.resident, (view.color, view.depth, view.valid))
        self._views[keyframe] = replace(view, color=color, depth=depth, valid=valid)
        if len(self._views) > max(self._view_bytes / (_BYTES_A_PIXEL * view.depth.size), 8):
            self._views.popitem(last=False)

    def rows_in_view(self, keyframe: int) -> Array:
        """Active or not. Earlier row numbers are void, since blocks may be paged out."""
        view, pose, store = self.view(keyframe), self.atlas.poses[keyframe], self.atlas.splats
        submaps = self.atlas.poses.submaps(self.atlas.poses.piece(keyframe))
        blocks = store.blocks_in_view(view.camera, pose, far_shell(view), submaps)
        return store.rows(store.hold(blocks))

    def active_rows(self, keyframe: int) -> Array:
        rows = self.rows_in_view(keyframe)
        return rows[are_active(self.atlas.splats, rows, self.activity.keyframes(keyframe))]

    def render(self, keyframe: int, rows: Array) -> Rendering:
        camera, pose = self.view(keyframe).camera, self.atlas.poses[keyframe]
        return self.renderer.render(self.atlas.splats.params, rows, camera, pose, options=QUICK)
