"""Takes up what has come or gone for good, while a map is only localised in.

It makes no keyframe, so the map's frame cannot move, and it seeds only what has changed, so a lap
through an unchanged scene adds nothing.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import MAIN_PIECE, TrackedFrame
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.map.revisions import add_revision
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.anchors.saved import forget_anchors
from splat_slam_ros.mapping.moved_objects import seen_through
from splat_slam_ros.mapping.seeding import seeds
from splat_slam_ros.mapping.splat_state import new_state
from splat_slam_ros.render.layout import POSITION
from splat_slam_ros.render.options import QUICK
from splat_slam_ros.sensors.sensor import per_sensor
from splat_slam_ros.sensors.sight_lines import LEAST_SHARE, exposed, gaps_behind, unseen_pixels
from splat_slam_ros.sensors.view import WORKING_PIXELS, View, view_from_rendering
from splat_slam_ros.settings.config import Config

_VOXEL = 0.25  # metres; a change is followed in cubes of this side
_FEWEST_SIGHTINGS, _MOST_SUSPECTS = 3, 20_000
# Farther changes wait for a nearer view, which places them better.
_FARTHEST = 3.5
_RIM = 13  # pixels; a thing's foot and outline lie within the tolerance of what is behind them
_IN_FRONT = 0.97
_AROUND = np.array(np.meshgrid(*[[-0.5, 0.5, 1.5]] * 3)).reshape(3, -1).T  # in voxels


@dataclass
class _Suspect:
    point: Array
    since_ns: int
    sightings: int = 0


class _Suspects:
    """The places where one kind of change has been seen, and not been contradicted since."""

    def __init__(self, has_come: bool, lasting_ns: int) -> None:
        self._has_come, self._lasting_ns = has_come, lasting_ns
        self._by_voxel: dict[int, _Suspect] = {}

    def acquit(self, view: View, map_from_camera: Pose) -> None:
        voxels = np.array(list(self._by_voxel), np.int64)
        points = np.reshape([each.point for each in self._by_voxel.values()], (-1, 3))
        own, least = gaps_behind(view, se3.transform_points(se3.inverse(map_from_camera), points))
        as_mapped = least > 1 if self._has_come else np.abs(own) < 0.5
        as_mapped[:-_MOST_SUSPECTS] = True
        for voxel in voxels[as_mapped].tolist():
            del self._by_voxel[voxel]

    def note(self, points: Array, stamp_ns: int) -> Array:
        """Takes the changed points (N, 3) of one view, and tells which of them have lasted."""
        voxels, voxel_of = np.unique(_keys(points), return_inverse=True)
        lasted = np.zeros(len(voxels), bool)
        for index, voxel in enumerate(voxels.tolist()):
            own = points[voxel_of == index]
            suspect = self._by_voxel.setdefault(voxel, _Suspect(own[len(own) // 2], stamp_ns))
            suspect.sightings += 1
            is_old = abs(stamp_ns - suspect.since_ns) >= self._lasting_ns
            lasted[index] = is_old and suspect.sightings >= _FEWEST_SIGHTINGS
        return lasted[voxel_of]


class LastingChanges:
    def __init__(self, active_map: ActiveMap, config: Config) -> None:
        self._atlas, self._renderer = active_map.atlas, active_map.renderer
        self._views = per_sensor(lambda sensor: sensor.view_maker(config.input, WORKING_PIXELS))
        lasting_ns = round(config.map.lasting_seconds * SECOND_NS)
        self._come, self._gone = _Suspects(True, lasting_ns), _Suspects(False, lasting_ns)

    def step(self, frame: Frame, tracked: TrackedFrame) -> bool:
        """Takes a frame about once a second, with its place. True if the map has changed."""
        atlas, pose = self._atlas, self._atlas.map_from_camera(tracked)
        view = self._views(frame)(frame)
        rows = atlas.splats.rows_in_view(view.camera, pose, submaps=atlas.poses.submaps(MAIN_PIECE))
        rows = rows[atlas.splats.state["inferred"][rows] == 0]  # a wrong guess is no change
        drawn = self._drawn(view, rows, tracked)
        new, come = self._changes(self._come, view, drawn, view, pose, frame.stamp_ns)
        old, gone = self._changes(self._gone, drawn, view, view, pose, frame.stamp_ns)
        if (come | gone).mean() < LEAST_SHARE / 2:
            return False

        if gone.any():
            through = seen_through(atlas.splats, view, pose, rows, tracked.exposure)
            near = np.unique(_keys(_points(drawn, gone, pose)))[:, None] + _keys(_VOXEL * _AROUND)
            through = through[np.isin(_keys(atlas.splats.params[through][:, POSITION]), near)]
            atlas.splats.remove(through)
            drawn = self._drawn(view, rows[~np.isin(rows, through)], tracked)
        passing = _grown(new & ~come) & ~come
        is_missing = ~(drawn.depth > 0) | (view.depth < _IN_FRONT * drawn.depth)
        wanted = _grown(come | gone) & ~passing & is_missing & (view.depth > 0)
        made, keyframe = seeds(view, wanted, pose, tracked.exposure), tracked.keyframe
        state = new_state(made, keyframe, atlas.poses[keyframe])
        atlas.splats.add(made, state, atlas.poses.nodes[keyframe].submap)
        forget_anchors(atlas.extras)

        # The grid must not learn of what is only passing, nor forget what may come back.
        color, depth = np.array(view.color), np.array(view.depth)
        unsure = passing | (_grown(old & ~gone) & ~gone) | ~view.valid
        seen = Frame(frame.stamp_ns, color, depth, view.camera, ignored=unsure)
        add_revision(atlas, keyframe, tracked.keyframe_from_camera, seen)
        return True

    def _drawn(self, view: View, rows: Array, tracked: TrackedFrame) -> View:
        params, pose = self._atlas.splats.params, self._atlas.map_from_camera(tracked)
        rendering = self._renderer.render(params, rows, view.camera, pose, options=QUICK)
        drawn = exposed(view_from_rendering(view.camera, rendering), tracked.exposure)
        return replace(drawn, depth=drawn.depth.copy())

    @staticmethod
    def _changes(
        suspects: _Suspects, shows: View, lacks: View, live: View, pose: Pose, stamp_ns: int
    ) -> tuple[Array, Array]:
        """Masks of what one view shows where the other sees air: all of it, and what has lasted."""
        coarse, size = unseen_pixels(lacks, np.eye(4), shows), shows.depth.shape[::-1]
        changed = cv2.resize(coarse.view(np.uint8), size, interpolation=cv2.INTER_NEAREST) > 0
        judged = changed & (shows.depth > 0) & (shows.depth < _FARTHEST)
        suspects.acquit(live, pose)
        lasted = np.zeros_like(changed)
        lasted[judged] = suspects.note(_points(shows, judged, pose), stamp_ns)
        return changed, lasted


def _points(view: View, pixels: Array, map_from_camera: Pose) -> Array:
    points = pixel_rays(view.camera)[pixels] * view.depth[pixels][:, None]
    return se3.transform_points(map_from_camera, points)


def _keys(points: Array) -> Array:
    x, y, z = np.floor(points / _VOXEL).astype(np.int64).T
    return (x << 42) + (y << 21) + z


def _grown(mask: Array) -> Array:
    return cv2.dilate(mask.view(np.uint8), np.ones((_RIM, _RIM), np.uint8)) > 0
