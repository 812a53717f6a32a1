"""Keeps what passes by out of the map, and takes out what has moved away."""

from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import project
from splat_slam_ros.map.activity import are_active
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.render.layout import COLOR, POSITION
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.sensors.sight_lines import LEAST_SHARE, exposed, gaps_behind, unseen_pixels
from splat_slam_ros.sensors.sighting import sighted
from splat_slam_ros.sensors.view import SOLID_OPACITY, View

# Splats are judged together in voxels of this size, in metres.
_VOXEL = 0.12
# A voxel is vacated if at least this many of its splats, and this share, are seen through.
_FEWEST, _LEAST_SHARE = 3, 0.6
# Up to so many voxels from a vacated one, this share of the tolerance is enough. That takes an
# object's foot and outline too.
_SPREAD, _REMNANT = 4, 0.4
_WIDER, _LARGEST_REMNANT = 1.05, 1.0
# How far an object may reach beyond the part that gave it away, in cells of `unseen_pixels`.
_OBJECT_CELLS = 20
_COARSE = (40, 30)  # cells, each as wide as the largest splats
_AROUND = np.array(np.meshgrid(*[[-1, 0, 1]] * 3)).reshape(3, -1).T


class MovedObjects:
    def __init__(self, active_map: ActiveMap) -> None:
        self._active_map = active_map
        self._had_newcomer = False

    def clear(self, keyframe: int, refuted: Array) -> tuple[Array, Rendering]:
        """For a new keyframe: the active rows and their render, without the `refuted` rows."""
        active_map, store = self._active_map, self._active_map.atlas.splats
        view = active_map.view(keyframe)
        # What is left of an object goes with the rest of it, which must still be there to tell.
        vacated = _solid_share(store, refuted, view, active_map.atlas.poses[keyframe])
        if vacated > LEAST_SHARE / 4:
            refuted = np.union1d(refuted, self._gone(keyframe, active_map.active_rows(keyframe)))
        store.remove(refuted)
        rows = active_map.active_rows(keyframe)
        drawn, turn_rate = active_map.render(keyframe, rows), _turn_rate(active_map, keyframe)
        more = unseen_pixels(view, np.eye(4), _as_view(active_map, keyframe, drawn), turn_rate)
        if more.mean() > LEAST_SHARE / 4 and len(gone := self._gone(keyframe, rows)):
            store.remove(gone)
            rows = rows[~np.isin(rows, gone)]
            drawn = active_map.render(keyframe, rows)
        if self._had_newcomer or vacated + more.mean() > LEAST_SHARE:
            active_map.mark_outdated(
                np.flatnonzero(active_map.activity.keyframes(keyframe)).tolist()
            )
        active_map.pop_outdated(keyframe)
        self._had_newcomer = self._hide_newcomers(keyframe, view)
        return rows, drawn

    def _gone(self, keyframe: int, rows: Array) -> Array:
        atlas, view = self._active_map.atlas, self._active_map.view(keyframe)
        pose, exposure = atlas.poses[keyframe], atlas.exposures[keyframe]
        turn_rate = _turn_rate(self._active_map, keyframe)
        return seen_through(atlas.splats, view, pose, rows, exposure, turn_rate)

    def _hide_newcomers(self, keyframe: int, view: View) -> bool:
        """What the keyframe before saw through is mapped only if the next one sees it again."""
        active_map, poses = self._active_map, self._active_map.atlas.poses
        edge = poses.nodes[keyframe].odometry
        if edge is None or not active_map.has_view(edge.first):
            return False
        # If that one hid something, it is the newest keyframe, and cannot see through it.
        is_next = self._had_newcomer and active_map.has_view(keyframe - 1)
        before = keyframe - 1 if is_next else edge.first
        motion = se3.inverse(poses[before]) @ poses[keyframe]
        new = unseen_pixels(active_map.view(before), motion, view, _turn_rate(active_map, keyframe))
        if new.mean() < LEAST_SHARE:
            return False
        active_map.keep_view(keyframe, _without(view, _whole_object(view, new)))
        return True


def checked_view(active_map: ActiveMap, keyframe: int, rows: Array) -> View:
    """The keyframe's view, fit for training: it cannot put back what has changed since."""
    view = active_map.view(keyframe)
    if active_map.pop_outdated(keyframe):
        store = active_map.atlas.splats
        active = are_active(store, rows, active_map.activity.keyframes(keyframe))
        rows = rows[active & (store.state["inferred"][rows] == 0)]
        drawn = _as_view(active_map, keyframe, active_map.render(keyframe, rows))
        view = without_changes(view, drawn, _turn_rate(active_map, keyframe))
        active_map.keep_view(keyframe, view)
    return view


def seen_through(
    store: SplatStore,
    view: View,
    map_from_camera: Pose,
    rows: Array,
    exposure: Exposure,
    turn_rate: float = 0.0,
) -> Array:
    """Those of `rows` that a new keyframe shows to be gone."""
    params = store.params.take(rows, axis=0)
    points = se3.transform_points(se3.inverse(map_from_camera), params[:, POSITION])
    colors = 255 * np.clip(exposure.gain * params[:, COLOR] + exposure.offset, 0, 1)
    own, least = gaps_behind(view, points, colors, turn_rate)
    # Those over a hole in the depth, or just beside the image, share their neighbours' fate.
    wider = replace(view.camera, fx=view.camera.fx / _WIDER, fy=view.camera.fy / _WIDER)
    shown = project(wider, points)[1] & ~(own <= -1)
    rows, own, least = rows[shown], own[shown], least[shown]
    voxels, voxel_of = np.unique(_keys(points[shown] / _VOXEL), return_inverse=True)
    # A guess has no vote. It goes with its neighbours, since its depth may have come from them.
    guessed = store.state["inferred"][rows] > 0
    gone = np.bincount(voxel_of, (least > 1) & ~guessed)
    vacated = (gone >= _FEWEST) & (gone >= _LEAST_SHARE * np.bincount(voxel_of, ~guessed))
    sure = _spread(vacated, voxels, voxel_of, guessed | (own > _REMNANT))
    likely = _spread(vacated, voxels, voxel_of, guessed | ~(own <= _REMNANT))
    # A remnant is small. More than that is a thing of its own, such as a glossy screen.
    is_remnant = (likely & ~sure & ~guessed).sum() < _LARGEST_REMNANT * gone.sum()
    return rows[likely if is_remnant else sure]


def _solid_share(store: SplatStore, rows: Array, view: View, map_from_camera: Pose) -> float:
    """The share of the image that these splats fill, not counting guesses and scattered ones."""
    rows = rows[store.state["inferred"][rows] == 0]
    mask = np.zeros(_COARSE[::-1], np.uint8)
    mask.put(sighted(view.camera.resized(*_COARSE), map_from_camera, store.params, rows).pixels, 1)
    return float(cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)).mean())


def _spread(vacated: Array, voxels: Array, voxel_of: Array, doubtful: Array) -> Array:
    """The doubtful splats that voxels of mostly doubtful ones link to a vacated voxel."""
    passable = np.bincount(voxel_of, doubtful) >= _LEAST_SHARE * np.bincount(voxel_of)
    for _ in range(_SPREAD):
        reached = np.isin(voxels, voxels[vacated, None] + _keys(_AROUND))
        vacated = vacated | (reached & passable)
    return np.asarray(doubtful & reached[voxel_of])


def without_changes(view: View, drawn: View, turn_rate: float = 0.0) -> View:
    """An older keyframe's view, less the pixels that the map has since been told otherwise of.

    The map was seeded with all that this view measured. So where its render now differs widely,
    a later keyframe took something away or put something there.
    """
    changed = unseen_pixels(drawn, np.eye(4), view, turn_rate)
    changed |= unseen_pixels(view, np.eye(4), drawn, turn_rate)
    return _without(view, _widened(view, changed, 2)) if changed.mean() > LEAST_SHARE / 2 else view


def _as_view(active_map: ActiveMap, keyframe: int, drawn: Rendering) -> View:
    solid, color = drawn.opacity > SOLID_OPACITY, cv2.convertScaleAbs(drawn.color, alpha=255)
    view = View(active_map.view(keyframe).camera, color, drawn.depth * solid, solid)
    return exposed(view, active_map.atlas.exposures[keyframe])


def _turn_rate(active_map: ActiveMap, keyframe: int) -> float:
    """The highest of this keyframe and the two before, whose splats are what it mostly sees."""
    nodes = [active_map.atlas.poses.nodes.get(keyframe - back) for back in range(3)]
    twists = [node.velocity for node in nodes if node and node.velocity is not None]
    return max((float(np.linalg.norm(twist[3:])) for twist in twists), default=0.0)


def _widened(view: View, coarse_mask: Array, cells: int) -> Array:
    mask = cv2.dilate(coarse_mask.view(np.uint8), np.ones((2 * cells + 1,) * 2, np.uint8))
    return np.asarray(cv2.resize(mask, view.depth.shape[::-1], interpolation=cv2.INTER_NEAREST) > 0)


def _whole_object(view: View, coarse_mask: Array) -> Array:
    """With its outline, which has its colour but often no depth, and all nearby at its depth."""
    depths = view.depth[_widened(view, coarse_mask, 0) & (view.depth > 0)]
    as_near = np.abs(view.depth - np.median(depths)) < _SPREAD * _VOXEL
    return _widened(view, coarse_mask, 2) | (_widened(view, coarse_mask, _OBJECT_CELLS) & as_near)


def _without(view: View, mask: Array) -> View:
    return replace(view, depth=view.depth * ~mask, valid=view.valid & ~mask)


def _keys(voxels: Array) -> Array:
    x, y, z = np.floor(voxels).astype(np.int64).T
    return (x << 42) + (y << 21) + z
