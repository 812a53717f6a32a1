"""Keeps each splat's state, and prunes by contribution (2DGS-SLAM, section III-F)."""

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.render.layout import LOG_SCALE, LOGIT_OPACITY, POSITION, SPLAT_STATE

# A keyframe sees a splat that draws this many of its pixels, and has no use for one below that.
SEEN_PIXELS, _USEFUL_PIXELS = 0.5, 0.45
_FAINT_LOGIT = -2.5
_HUGE = 0.15  # standard deviation, as a share of the distance from its keyframe


def new_state(params: Array, keyframe: int, map_from_camera: Pose, inferred: bool = False) -> Array:
    state = np.zeros(len(params), SPLAT_STATE)
    state["keyframe"] = state["last_seen"] = keyframe
    state["distance"] = _distances(params, map_from_camera)
    state["inferred"] = inferred
    return state


def note_seen(
    store: SplatStore, rows: Array, keyframe: int, map_from_camera: Pose, takeover: float
) -> None:
    """A keyframe takes a splat over only when clearly closer, so that neighbours keep one."""
    store.state["last_seen"][rows] = keyframe
    distances = _distances(store.params.take(rows, axis=0), map_from_camera)
    closer = distances < takeover * store.state["distance"][rows]
    store.state["keyframe"][rows[closer]] = keyframe
    store.state["distance"][rows[closer]] = distances[closer]


def useless(store: SplatStore, rows: Array, contribution: Array, keyframe: int) -> Array:
    """Of the splats that name this keyframe, those that are faint, huge or add nothing to it."""
    own = store.state["keyframe"][rows] == keyframe
    rows, contribution = rows[own], contribution[own]
    params, state = store.params.take(rows, axis=0), store.state.take(rows)
    size = np.exp(np.maximum(*params[:, LOG_SCALE].T))
    hidden = (contribution < _USEFUL_PIXELS) & (contribution > 0)
    return rows[
        hidden | (params[:, LOGIT_OPACITY] < _FAINT_LOGIT) | (size > _HUGE * state["distance"])
    ]


def shrink_huge(store: SplatStore, rows: Array) -> None:
    """Adam can make a splat grow without end, while its centre backs out of every view."""
    largest = np.log(np.maximum(_HUGE * store.state["distance"][rows], 1e-3))
    store.params[rows, LOG_SCALE] = np.minimum(store.params[rows, LOG_SCALE], largest[:, None])


def _distances(params: Array, map_from_camera: Pose) -> Array:
    offsets = params[:, POSITION] - map_from_camera[:3, 3].astype(np.float32)
    return np.sqrt(np.einsum("ni,ni->n", offsets, offsets))
