"""Keeps the anchors, and a baked copy of their splats for tracking, the grid and exports."""

import math
from collections.abc import Iterable

import cv2
import numpy as np
from scipy.spatial import KDTree

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.map.motion import moved_splats
from splat_slam_ros.map.splitting import halves
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.anchors.drawing import open_anchors
from splat_slam_ros.mapping.anchors.saved import DECODER, anchors_name
from splat_slam_ros.mapping.anchors.table import (
    ANCHOR,
    anchored,
    encode_anchors,
    slot_positions,
)
from splat_slam_ros.mapping.duplicates import remove_duplicates
from splat_slam_ros.mapping.splat_state import new_state
from splat_slam_ros.render.layout import LOGIT_OPACITY, POSITION
from splat_slam_ros.render.options import QUICK, LossWeights
from splat_slam_ros.render.rasterizer import Rendering, StepResult, Target
from splat_slam_ros.sensors.view import View

_STEPS_BETWEEN_BAKES = 25
_FAINT_LOGIT = -2.5
# Once, after so many steps, this share of a keyframe's splats that are pulled hardest is split.
_GROW_AFTER, _GROWTH = 20, 0.04
_SOLID, _SAME_SURFACE = 0.9, 0.05
_DISTILLATION = LossWeights(ssim=0.0, coverage=0.0, consistency=0.0, color_knee=1, depth_knee=0.1)
_DISTILLATION_STEPS, _DISTILLATION_STRIDE = 6, 3


class AnchorMap:
    """Splats of keyframes that have no anchors, as in a continued plain map, stay as they are."""

    def __init__(self, active_map: ActiveMap, memory_mb: float = math.inf) -> None:
        self._active_map, self._atlas = active_map, active_map.atlas
        self._groups, self._learner = open_anchors(self._atlas, active_map.renderer, memory_mb)
        self._ungrown: set[int] = set()
        self._steps = 0

    def fuse_depth(self, keyframe: int) -> Array:
        """A decoder places the splats, so only its loss can move them."""
        return np.zeros(0, np.int32)

    def infer(self, keyframe: int, view: View, rows: Array, drawn: Rendering) -> None:
        """Anchors stand only on measured depth."""

    def trainable(self, keyframe: int, view: View) -> Array:
        """With a rim, so that splats do not bleed past an outline."""
        return view.valid & (cv2.dilate((view.depth > 0).view(np.uint8), None) > 0)

    def note_seen(self, rows: Array, keyframe: int) -> None:
        """An anchor's splats stay with the keyframe that made them."""
        self._atlas.splats.state["last_seen"][rows] = keyframe

    def add(self, seeds: Array, keyframe: int) -> None:
        self._follow_removals(
            np.flatnonzero(self._active_map.activity.keyframes(keyframe)).tolist()
        )
        self._groups[keyframe] = anchored(self._in_keyframe(seeds, keyframe), keyframe)
        self._ungrown.add(keyframe)
        self._bake_one(keyframe)

    def step(
        self, keyframe: int, rows: Array, target: Target, weights: LossWeights, pace: float
    ) -> StepResult:
        self._groups.trim()
        return self._learn(rows, target, weights, pace)

    def prune(
        self, keyframe: int, rows: Array, contribution: Array, target: Target, *, thin: bool
    ) -> None:
        self._steps += 1
        if self._steps % _STEPS_BETWEEN_BAKES == 0:
            self.bake()

    def bake(self) -> None:
        """Prunes and grows the anchors that have changed, and renews their splats."""
        self._groups.trim()
        for keyframe in sorted(self._groups.changed):
            self._prune_and_grow(keyframe)
            self._bake_one(keyframe)
        self._groups.changed.clear()
        self._groups.trim()

    def merge_loop(self, keyframes: list[int], active_before: Array) -> None:
        """After a loop, brings both sides to agree in these new views, and drops the doubles."""
        self.bake()
        for keyframe in keyframes[::_DISTILLATION_STRIDE]:
            self._distil(keyframe, active_before)
        self.bake()
        for keyframe in keyframes:
            remove_duplicates(self._active_map, keyframe, active_before)
        self._follow_removals(keyframes)

    def _follow_removals(self, keyframes: Iterable[int]) -> None:
        """Takes out of the anchors what was removed from the baked splats since `bake`."""
        store = self._atlas.splats
        for keyframe in (key for key in keyframes if key in self._groups):
            anchors, rows = self._groups[keyframe], self._baked_rows(keyframe)
            alive = anchors["alive"]
            if len(rows) < alive.sum():
                points = slot_positions(anchors, self._atlas.poses[keyframe])[alive]
                left = np.zeros(len(points), bool)
                left[KDTree(points).query(store.params[rows, POSITION])[1]] = True
                alive[alive.copy()] = left
                self._groups.changed.add(keyframe)
            self._groups.trim()

    def _distil(self, keyframe: int, active_before: Array) -> None:
        """Each side of a loop learns the mean of what both show here (equation 9)."""
        active_map, store = self._active_map, self._atlas.splats
        rows, view = active_map.active_rows(keyframe), active_map.view(keyframe)
        is_new = active_before.take(store.state["keyframe"][rows], mode="clip")
        sides = rows[is_new], rows[~is_new]
        new, old = (self._drawn(side, keyframe) for side in sides)
        shared = np.minimum(new.opacity, old.opacity) > _SOLID
        shared &= np.abs(new.depth - old.depth) < _SAME_SURFACE * old.depth
        if not shared.any():
            return
        color = cv2.convertScaleAbs(new.color + old.color, alpha=255 / 2)
        depth = (new.depth + old.depth) / 2
        target = Target(view.camera, self._atlas.poses[keyframe], color, depth, shared)
        for side in sides * _DISTILLATION_STEPS:
            self._learn(side, target, _DISTILLATION, 1.0)

    def _drawn(self, rows: Array, keyframe: int) -> Rendering:
        camera, pose = self._active_map.view(keyframe).camera, self._atlas.poses[keyframe]
        assert self._atlas.decode
        splats = self._atlas.decode(rows, camera, pose)
        every = np.arange(len(splats))
        return self._active_map.renderer.render(splats, every, camera, pose, options=QUICK)

    def _learn(self, rows: Array, target: Target, weights: LossWeights, pace: float) -> StepResult:
        seen, anchors, plain = self._groups.in_view(rows, target.camera, target.map_from_camera)
        result = self._learner.step(anchors, plain, target, weights, pace)
        start = 0
        for key, chosen in seen.items():
            self._groups[key].put(chosen, anchors[start : start + len(chosen)])
            start += len(chosen)
        self._groups.changed.update(key for key, chosen in seen.items() if len(chosen))
        return result

    def _prune_and_grow(self, keyframe: int) -> None:
        anchors = self._groups[keyframe]
        splats = self._learner.splats(anchors, self._atlas.poses[keyframe])
        alive, kept = anchors["alive"], splats[:, LOGIT_OPACITY] > _FAINT_LOGIT
        children = splats[:0]
        if keyframe in self._ungrown and kept.any() and anchors["steps"].mean() > _GROW_AFTER:
            self._ungrown.remove(keyframe)
            pulls = anchors["pull"][alive]
            parents = kept & (pulls > np.quantile(pulls, 1 - _GROWTH))
            children, kept = np.concatenate(halves(splats[parents])), kept & ~parents
        alive[alive.copy()] = kept
        grown = anchored(self._in_keyframe(children, keyframe), keyframe)
        self._groups[keyframe] = np.concatenate([anchors[alive.any(axis=1)], grown], dtype=ANCHOR)

    def _bake_one(self, keyframe: int) -> None:
        """As its own keyframe sees it."""
        atlas, anchors = self._atlas, self._groups[keyframe]
        store, pose, rows = atlas.splats, atlas.poses[keyframe], self._baked_rows(keyframe)
        splats = self._learner.splats(anchors, pose)
        state = new_state(splats, keyframe, pose)
        state["last_seen"] = store.state["last_seen"][rows].max(initial=keyframe)
        store.remove(rows)
        store.add(splats, state, atlas.poses.nodes[keyframe].submap)
        atlas.extras[anchors_name(keyframe)] = encode_anchors(anchors)
        atlas.extras[DECODER] = self._learner.decoder.to_bytes()

    def _baked_rows(self, keyframe: int) -> Array:
        store, submap = self._atlas.splats, self._atlas.poses.nodes[keyframe].submap
        rows = store.rows([key for key, index in store.blocks.items() if index.submap == submap])
        return rows[store.state["keyframe"][rows] == keyframe]

    def _in_keyframe(self, splats: Array, keyframe: int) -> Array:
        motion = se3.inverse(self._atlas.poses[keyframe])[None]
        return moved_splats(splats, np.zeros(len(splats), int), np.zeros(1, int), motion)
