"""Fuses a new keyframe's depth into the splats that are there, as surfel systems do."""

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.pinhole import project
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.render.layout import POSITION
from splat_slam_ros.sensors.view import View

# Errors of pose and depth shift an outline by up to this angle, in radians.
_OUTLINE = 0.012
# Depth is unsure by so many metres at best, and splats within so many deviations are on it.
_LEAST_NOISE, _GATE = 0.01, 3.0
# So that a surface can still change, however often it was confirmed.
_MOST_SUPPORT = 6.0
# One keyframe counts for so many at most, and seeing past a splat this much more than seeing it.
_MOST_VOTES, _PAST = 2.0, 1.5


def fuse_depth(
    store: SplatStore, rows: Array, view: View, far: Array, map_from_camera: Pose
) -> Array:
    """Moves the splats that the view confirms towards its depth, and returns those that must go.

    A measured splat goes once more keyframes have seen past it than have confirmed it. An inferred
    one goes as soon as depth is measured at it or behind it. The depth beyond range, `far`,
    moves only inferred splats.
    """
    positions = store.params.take(rows, axis=0)[:, POSITION]
    points = se3.transform_points(se3.inverse(map_from_camera), positions)
    pixels, inside = project(view.camera, points)
    chosen = np.flatnonzero(inside)
    columns, lines = np.rint(pixels.take(chosen, axis=0)).astype(np.intp).T
    at = lines * view.camera.width + columns
    measured = view.depth.ravel()[at] + far.ravel()[at]
    chosen, at, measured = (each[measured > 0] for each in (chosen, at, measured))
    if not len(chosen):
        return rows[:0]
    rows, depth, state = rows[chosen], points[chosen, 2], store.state.take(rows[chosen])

    # Noise grows with the square of the distance. The differences themselves tell how fast.
    gap, then = measured - depth, state["distance"]
    spread = np.hypot(depth * depth, then * then / np.sqrt(1 + state["support"].clip(0)))
    # From the nearest quarter, since many of the splats are hidden.
    scale = 3.14 * np.quantile(np.abs(gap / spread)[:: 1 + len(gap) // 2000], 0.25)
    gate = _GATE * (_LEAST_NOISE + np.minimum(np.float32(scale) * spread, 0.05 * depth))
    window = np.ones((2 * round(_OUTLINE * view.camera.fx) + 1,) * 2, np.uint8)
    nearest = cv2.erode(np.where(view.depth > 0, view.depth, np.float32(1e6)), window).ravel()[at]

    inferred, is_far = state["inferred"] > 0, far.ravel()[at] > 0
    confirmed, passed = (
        (np.abs(gap) < gate) & (inferred == is_far),
        ~is_far & (nearest - depth > _PAST * gate),
    )
    worth = np.minimum((then / depth) ** 4, _MOST_SUPPORT)
    share = np.where(confirmed, worth / (1 + state["support"].clip(0) + worth), 0)
    sight = positions.take(chosen, axis=0) - map_from_camera[:3, 3].astype(np.float32)
    store.params[rows, POSITION] += sight * (share * gap / depth)[:, None]
    support = state["support"] + np.minimum(worth, _MOST_VOTES) * (
        confirmed.view(np.int8) - _PAST * passed
    )
    store.state["support"][rows] = np.minimum(support, _MOST_SUPPORT)
    store.touch(rows)
    return rows[np.where(inferred, ~is_far & (gap > -gate), support < -1)]
