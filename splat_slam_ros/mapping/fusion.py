"""Fuses a new keyframe's depth into the splats that are there, as surfel systems do."""

import cv2
import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.sensors.sighting import sighted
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
    places, at, depth = sighted(view.camera, map_from_camera, store.params, rows)
    measured = (view.depth + far).take(at)
    chosen = np.flatnonzero(measured > 0)
    if not len(chosen):
        return rows[:0]
    rows, at, depth = rows.take(places.take(chosen)), at.take(chosen), depth.take(chosen)
    gap, state = measured.take(chosen) - depth, store.state.take(rows)
    then, support = state["distance"].copy(), state["support"].copy()

    # Noise grows with the square of the distance. The differences themselves tell how fast.
    votes = 1 + np.maximum(support, 0)
    spread = np.sqrt(np.square(depth * depth) + np.square(then * then) / votes)
    # From the nearest quarter, since many of the splats are hidden.
    some = np.s_[:: 1 + len(gap) // 2000]
    misses = np.sort(np.abs(gap[some] / spread[some]))
    scale = 3.14 * float(misses[len(misses) // 4])
    gate = _GATE * (_LEAST_NOISE + np.minimum(scale * spread, 0.05 * depth))
    window = np.ones((2 * round(_OUTLINE * view.camera.fx) + 1,) * 2, np.uint8)
    nearest = cv2.erode(view.depth + (view.depth == 0) * np.float32(1e6), window).take(at)

    inferred, in_range = state["inferred"] > 0, (far == 0).take(at)
    confirmed = (np.abs(gap) < gate) & (inferred != in_range)
    passed = in_range & (nearest - depth > _PAST * gate)
    worth = np.minimum(np.square(np.square(then / depth)), _MOST_SUPPORT)
    stretch = confirmed * worth / (votes + worth) * gap / depth
    _native.stretch_rows(store.params, rows, stretch, map_from_camera[:3, 3].tolist())
    support += np.minimum(worth, _MOST_VOTES) * (confirmed - np.float32(_PAST) * passed)
    store.state["support"][rows] = np.minimum(support, _MOST_SUPPORT)
    store.touch(rows)
    return rows[(inferred & in_range & (gap > -gate)) | (~inferred & (support < -1))]
