"""2DGS-SLAM's map: each splat's own parameters are optimised in place."""

from collections import Counter
from dataclasses import replace

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.map.activity import are_active
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.anchors.saved import forget_anchors
from splat_slam_ros.mapping.duplicates import remove_duplicates
from splat_slam_ros.mapping.fusion import fuse_depth
from splat_slam_ros.mapping.inferred_surfaces import InferredSurfaces, contradicted
from splat_slam_ros.mapping.losses import regularised_rates
from splat_slam_ros.mapping.splat_state import SEEN_PIXELS, new_state, note_seen, useless
from splat_slam_ros.render.options import TRAINING, LossWeights, Optimizer
from splat_slam_ros.render.rasterizer import Rendering, StepResult, Target
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.mapping import MappingSettings

_STEPS_BETWEEN_PRUNING = 2  # of one keyframe
# A splat gets a few dozen steps while the camera passes, so they start large and shrink fast.
# Larger steps of position shake it off the surface, and the tracker aligns to that depth.
_RATES = Optimizer(position=0.1, rotation=0.03, scale=0.1, opacity=0.4, color=0.03, decay=0.08)


class PlainSplats:
    def __init__(self, active_map: ActiveMap, settings: MappingSettings) -> None:
        self._active_map, self._atlas = active_map, active_map.atlas
        self._rates = regularised_rates(_RATES, settings)
        self._inferred = InferredSurfaces(active_map)
        self._steps: Counter[int] = Counter()

    def bake(self) -> None:
        """They are always up to date."""

    def fuse_depth(self, keyframe: int) -> Array:
        active_map, store = self._active_map, self._atlas.splats
        view, rows = active_map.view(keyframe), active_map.rows_in_view(keyframe)
        # Drift could make a keyframe see past any inactive splat. Only guesses are that cheap.
        active = are_active(store, rows, active_map.activity.keyframes(keyframe))
        rows = rows[active | (store.state["inferred"][rows] > 0)]
        view = replace(view, depth=view.measured_depth)
        far = active_map.far_depth(keyframe)
        return fuse_depth(store, rows, view, far, self._atlas.poses[keyframe])

    def note_seen(self, rows: Array, keyframe: int) -> None:
        pose = self._atlas.poses[keyframe]
        note_seen(
            self._atlas.splats, rows, keyframe, pose, self._active_map.sensor(keyframe).takeover
        )

    def add(self, seeds: Array, keyframe: int, inferred: bool = False) -> None:
        atlas = self._atlas
        forget_anchors(atlas.extras)
        state = new_state(seeds, keyframe, atlas.poses[keyframe], inferred)
        atlas.splats.add(seeds, state, atlas.poses.nodes[keyframe].submap)

    def infer(self, keyframe: int, view: View, rows: Array, drawn: Rendering) -> None:
        view = replace(view, valid=self.trainable(keyframe, view))
        guesses, refuted = self._inferred.revise(keyframe, view, rows, drawn)
        self._atlas.splats.remove(refuted)
        self.add(guesses, keyframe, inferred=True)

    def trainable(self, keyframe: int, view: View) -> Array:
        return self._active_map.sensor(keyframe).placeable(view)

    def step(
        self, keyframe: int, rows: Array, target: Target, weights: LossWeights, pace: float
    ) -> StepResult:
        store = self._atlas.splats
        rates = self._active_map.sensor(keyframe).rates(self._rates.slowed(pace))
        result = self._active_map.renderer.step(
            store.params, rows, target, weights, rates, store.moments, options=TRAINING
        )
        store.touch(rows[result.contribution > SEEN_PIXELS])
        return result

    def prune(
        self, keyframe: int, rows: Array, contribution: Array, target: Target, *, thin: bool
    ) -> None:
        store = self._atlas.splats
        gone = contradicted(store, rows[contribution > SEEN_PIXELS], target)
        self._steps[keyframe] += 1
        if thin and self._steps[keyframe] % _STEPS_BETWEEN_PRUNING == 0:
            gone = np.union1d(gone, useless(store, rows, contribution, keyframe))
        store.remove(gone)

    def merge_loop(self, keyframes: list[int], active_before: Array) -> None:
        for keyframe in keyframes:
            remove_duplicates(self._active_map, keyframe, active_before)
