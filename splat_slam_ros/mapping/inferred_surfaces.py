"""Splats for what gave colour but no depth. They are drawn, but never steer tracking."""

from collections import OrderedDict
from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.plane_sweep import (
    SAME_DEPTH,
    THIN,
    Thumbnail,
    far_shell,
    infer_depth,
)
from splat_slam_ros.mapping.seeding import seeds
from splat_slam_ros.mapping.view_choice import most_overlapping
from splat_slam_ros.render.layout import POSITION
from splat_slam_ros.render.rasterizer import Rendering, Target
from splat_slam_ros.sensors.sighting import sighted
from splat_slam_ros.sensors.view import View

# So many keyframes are kept small. The nearest can refute a guess, and a few are swept.
_KEPT, _REFUTING, _SWEPT = 256, 48, 6
_LARGEST_SEED = np.ones((9, 9), np.uint8)
_LEAST_COSINE = 0.4  # a guessed slope is too unsure for a steeper splat


class InferredSurfaces:
    def __init__(self, active_map: ActiveMap) -> None:
        self._active_map, self._atlas = active_map, active_map.atlas
        self._thumbnails: OrderedDict[int, Thumbnail] = OrderedDict()

    def revise(
        self, keyframe: int, view: View, rows: Array, drawn: Rendering
    ) -> tuple[Array, Array]:
        """A new keyframe's guesses, and the earlier ones among the drawn `rows` that it refutes."""
        poses, exposure = self._atlas.poses, self._atlas.exposures[keyframe]
        pose, active = poses[keyframe], self._active_map.activity.keyframes(keyframe)
        earlier = [key for key in self._thumbnails if poses.piece(key) == poses.piece(keyframe)]
        swept = most_overlapping(
            self._active_map, [key for key in earlier if active[key]], keyframe
        )
        others = [(self._thumbnails[key], se3.inverse(poses[key]) @ pose) for key in swept[:_SWEPT]]
        own = self._thumbnails[keyframe] = Thumbnail.of(view, exposure)
        far = np.minimum(self._active_map.far_depth(keyframe), far_shell(view)) * view.valid
        depth = infer_depth(
            replace(view, depth=view.depth + far), own, exposure, drawn, others, far_shell(view)
        )
        refuted, reopened = self._refuted(rows, view.camera, pose, depth)
        depth *= reopened | (depth < drawn.depth) | (drawn.opacity < THIN)
        depth += far * (drawn.opacity < THIN)
        guesses = seeds(replace(view, depth=depth), depth > 0, pose, exposure, _LEAST_COSINE)

        apart = np.linalg.norm((poses.stack(earlier) - pose)[:, :3, 3], axis=1)
        nearest = [earlier[index] for index in np.argsort(apart, kind="stable")[:_REFUTING]]
        witnesses = [self._thumbnails[key] for key in nearest]
        if len(self._thumbnails) > _KEPT:
            self._thumbnails.popitem(last=False)
        return guesses[
            ~in_empty_air(guesses[:, POSITION], witnesses, poses.stack(nearest))
        ], refuted

    def _refuted(
        self, rows: Array, camera: Camera, pose: Pose, depth: Array
    ) -> tuple[Array, Array]:
        """The earlier guesses in front of this depth, and a mask of about their pixels."""
        rows, at, z = _guesses_in_image(self._atlas.splats, rows, camera, pose)
        refuted = depth.ravel()[at] > (1 + SAME_DEPTH) * z
        centres = np.zeros(depth.shape, np.uint8)
        centres.ravel()[at[refuted]] = 1
        return rows[refuted], cv2.dilate(centres, _LARGEST_SEED) > 0


def contradicted(store: SplatStore, rows: Array, target: Target) -> Array:
    """The guesses among the rows that a keyframe has measured a depth behind."""
    rows, at, z = _guesses_in_image(store, rows, target.camera, target.map_from_camera)
    return rows[target.depth.ravel()[at] > (1 + SAME_DEPTH) * z]


def _guesses_in_image(
    store: SplatStore, rows: Array, camera: Camera, pose: Pose
) -> tuple[Array, ...]:
    """The inferred rows whose centres are in view, with their flat pixel indices and depths."""
    rows = rows[store.state["inferred"][rows] > 0]
    places, at, z = sighted(camera, pose, store.params, rows)
    return rows[places], at, z


def in_empty_air(points: Array, witnesses: list[Thumbnail], poses: Array) -> Array:
    """Which points (N, 3) of the map one of these keyframes has measured a depth behind."""
    found = np.zeros(len(points), bool)
    points = np.ascontiguousarray(points, np.float32)
    for witness, pose in zip(witnesses, poses, strict=True):
        places, at, z = sighted(witness.camera, pose, points)
        found[places[witness.depth.take(at) > (1 + SAME_DEPTH) * z]] = True
    return found
