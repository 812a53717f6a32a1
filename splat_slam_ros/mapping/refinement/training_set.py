"""The keyframes at the input's size, each with a pose and an exposure that are free to move."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.depth_cleaning import unlimited, with_clean_depth
from splat_slam_ros.mapping.refinement.cameras import CameraOptimizer
from splat_slam_ros.mapping.refinement.gloss import Gloss
from splat_slam_ros.mapping.splat_state import new_state
from splat_slam_ros.mapping.white_balance import balanced
from splat_slam_ros.render.options import DrawOptions
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.sensor import per_sensor, sensor_of
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.config import Config

# Near enough to the exact cut-offs that the saved map looks as it did in training.
DRAW = DrawOptions(min_alpha=1 / 128, min_transmittance=1 / 250)
# The share of the memory budget for views. Those that do not fit are decoded for each step.
_FOR_VIEWS, _BYTES_A_PIXEL = 0.25, 8
# Splats are drawn up to this many times a view's greatest depth, or this one in metres.
_RANGE, _LEAST_DEPTH = 2.0, 4.0


class TrainingSet:
    def __init__(self, atlas: Atlas, config: Config) -> None:
        self.atlas, self.config = atlas, config
        self.renderer = Renderer(config.device)
        if self.renderer.backend == "cuda":
            atlas.splats.move_to(self.renderer.allocate)
        self.gloss = Gloss(atlas.splats, config.mapping.harmonics, self.renderer.gpu)
        if config.mapping.harmonics:
            atlas.limit_memory(config.map.memory_mb)
        self.keyframes = [key for key in atlas.poses.nodes if key in atlas.images]
        self.cameras: dict[int, CameraOptimizer] = {}  # of the keyframes that have been viewed
        self._view_makers = per_sensor(
            lambda sensor: sensor.view_maker(unlimited(config.input), None)
        )
        self._views: dict[int, View] = {}
        self._masks: dict[int, Array] = {}  # bits
        self._white_balances: dict[int, Array] = {}
        self._ranges: dict[int, float] = {}
        self._room = _FOR_VIEWS * config.map.memory_mb * 1e6
        pieces = {atlas.poses.piece(key) for key in self.keyframes}
        self._submaps = {piece: atlas.poses.submaps(piece) for piece in pieces}

    def view(self, keyframe: int) -> View:
        if keyframe in self._views:
            return self._views[keyframe]
        atlas = self.atlas
        frame, velocity = atlas.images[keyframe], atlas.poses.nodes[keyframe].velocity
        view = self._view_makers(frame)(frame, velocity, atlas.poses.readout)
        view = with_clean_depth(view, atlas.poses[keyframe], self.config.input.max_depth)[0]
        view = replace(view, valid=sensor_of(frame).placeable(view))
        view = balanced(view, self._white_balances.get(keyframe))
        if keyframe not in self.cameras:
            exposure = atlas.exposures[keyframe]
            self.cameras[keyframe] = CameraOptimizer(view, atlas.poses[keyframe], exposure)
            self._ranges[keyframe] = _RANGE * max(float(view.depth.max()), _LEAST_DEPTH)
        if keyframe in self._masks:
            bits = np.unpackbits(self._masks[keyframe], count=view.valid.size)
            view = _within(view, bits.view(bool).reshape(view.valid.shape))
        if self._room > 0:
            self._room -= _BYTES_A_PIXEL * view.valid.size
            self._keep(keyframe, view)
        return view

    def turn_rate(self, keyframe: int) -> float:
        velocity = self.atlas.poses.nodes[keyframe].velocity
        return 0.0 if velocity is None else float(np.linalg.norm(velocity[3:]))

    def correct(self, keyframe: int, valid: Array, white_balance: Array) -> None:
        """From now on, only these pixels of the keyframe count, and in this tint. Call it once."""
        self._white_balances[keyframe] = white_balance
        self._masks[keyframe] = np.packbits(valid)
        if keyframe in self._views:
            self._keep(keyframe, balanced(_within(self._views[keyframe], valid), white_balance))

    def rows(self, keyframe: int, camera: Camera, pose: Pose, *, page: bool = True) -> Array:
        """What the camera sees of the keyframe's piece. With `page`, earlier rows are void."""
        store, submaps = self.atlas.splats, self._submaps[self.atlas.poses.piece(keyframe)]
        blocks = store.blocks_in_view(camera, pose, self._ranges[keyframe], submaps)
        if page:
            store.hold(blocks, pose[:3, 3])
        # Even those that do not fit: without them, the others would learn to cover the gap.
        return store.rows(blocks)

    def render(self, rows: Array, camera: Camera, pose: Pose) -> Rendering:
        with self.gloss.seen_from(rows, pose[:3, 3]):
            return self.renderer.render(self.atlas.splats.params, rows, camera, pose, options=DRAW)

    def add(self, params: Array, keyframe: int) -> None:
        poses = self.atlas.poses
        state = new_state(params, keyframe, poses[keyframe], inferred=True)
        self.atlas.splats.add(params, state, poses.nodes[keyframe].submap)

    def _keep(self, keyframe: int, view: View) -> None:
        color, depth, valid = map(self.renderer.resident, (view.color, view.depth, view.valid))
        self._views[keyframe] = replace(view, color=color, depth=depth, valid=valid, scan=None)


def _within(view: View, valid: Array) -> View:
    return replace(view, depth=view.depth * valid, valid=valid)
