"""Keeps the occupancy grid in step with a map that grows and is corrected."""

import math
from collections import deque
from dataclasses import replace
from itertools import takewhile

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.map.revisions import Revision, revisions
from splat_slam_ros.navigation.canvas import Canvas
from splat_slam_ros.navigation.evidence import Evidence, gather_evidence
from splat_slam_ros.navigation.grid import Grid
from splat_slam_ros.navigation.survey import SIGHTINGS, Surveyor
from splat_slam_ros.sensors.rays import RayImage
from splat_slam_ros.sensors.sensor import per_sensor
from splat_slam_ros.settings.config import Config

# Drawing kept evidence costs about this share of gathering it.
_REDRAW_COST = 0.125
# A correction is drawn once it moves a point this many metres from a keyframe by half a cell.
_LEVER = 3.0
# Evidence is gathered again after a correction tilts its keyframe by this many radians.
_TILT = math.radians(2)
# A camera is at most this many metres from its base, and the robot went straight between two
# places that are no farther apart than the second number.
_LONGEST_ARM, _LONGEST_STRIDE = 1.5, 0.75


class GridBuilder:
    def __init__(self, config: Config) -> None:
        self._settings = config.grid
        self._samplers = per_sensor(lambda sensor: sensor.ray_sampler(config.input, 1))
        self._evidence: dict[int, Evidence] = {}
        self._images: dict[int, RayImage | None] = {}  # of the newest keyframes
        self._revised: dict[int, tuple[Revision, Evidence]] = {}  # by the keyframe that it hangs on
        self._version = -1
        self._grid: Grid | None = None
        self._start_again()

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def update(self, atlas: Atlas, limit: int | None = None) -> bool:
        """Does at most the work of `limit` new keyframes. True when `grid` has changed."""
        self._queue_new_keyframes(atlas.poses)
        if not self._queue and atlas.poses.version != self._version:
            # A drawing under way is finished first, or frequent corrections would starve it.
            self._version = atlas.poses.version
            self._take_correction(atlas.poses)
        self._queue_new_revisions(atlas)
        if not self._queue:
            if not self._follow_robot(atlas):
                return False
            self._grid = self._canvas.grid()
            return True
        budget = math.inf if limit is None else limit
        while self._queue and budget > 0:
            view = self._queue.popleft()
            budget -= (
                self._draw(atlas, view) if isinstance(view, int) else self._revise(atlas, view)
            )
        if self._queue:
            return False
        if limit is None:
            self.update(atlas)
        self._follow_robot(atlas)
        self._grid = self._canvas.grid()
        return True

    def grid(self) -> Grid | None:
        """The newest complete grid of the main piece."""
        return self._grid

    def _start_again(self) -> None:
        self._canvas = Canvas(self._settings)
        self._surveyor = Surveyor(self._settings)
        self._stood_at: Array | None = None
        self._drawn: dict[int, Pose] = {}
        self._queue: deque[int | Revision] = deque()
        self._newest = self._newest_revision = -1

    def _queue_new_keyframes(self, poses: KeyframePoses) -> None:
        new = list(takewhile(lambda keyframe: keyframe > self._newest, reversed(poses.nodes)))
        self._queue.extend(k for k in reversed(new) if poses.piece(k) == MAIN_PIECE)
        self._newest = poses.newest

    def _queue_new_revisions(self, atlas: Atlas) -> None:
        """Each goes after the keyframes that are older than it."""
        new = [each for each in revisions(atlas) if each.serial > self._newest_revision]
        if new:
            self._newest_revision = new[-1].serial
            views = [*self._queue, *new]
            views.sort(key=lambda v: (v, 0) if isinstance(v, int) else (v.after, v.serial))
            self._queue = deque(views)

    def _take_correction(self, poses: KeyframePoses) -> None:
        keyframes = [keyframe for keyframe in poses.nodes if poses.piece(keyframe) == MAIN_PIECE]
        if keyframes == list(self._drawn):
            moves = np.abs(poses.stack(keyframes) - np.reshape([*self._drawn.values()], (-1, 4, 4)))
            shift = moves[:, :3, 3] + _LEVER * moves[:, :3, :3].max(axis=2)
            if shift.max(initial=0) < self._settings.resolution / 2:
                return
        oldest = self._evidence.get(keyframes[0]) if keyframes else None
        if oldest is not None:
            rise = poses[keyframes[0]][2, 3] - oldest.map_from_camera[2, 3]
            if abs(rise) > self._settings.min_height:  # the floor was found
                self._evidence.clear()
        self._start_again()
        self._queue_new_keyframes(poses)

    def _draw(self, atlas: Atlas, keyframe: int) -> float:
        """Returns the cost, in new keyframes."""
        pose, evidence, cost = atlas.poses[keyframe], self._evidence.get(keyframe), _REDRAW_COST
        if evidence is None or math.dist(pose[2, :3], evidence.map_from_camera[2, :3]) > _TILT:
            frame = atlas.images[keyframe]
            rays = self._samplers(frame)(frame)
            survey = self._surveyor.survey(rays, pose)
            evidence = self._evidence[keyframe] = gather_evidence(survey, pose, self._settings)
            self._images[keyframe] = rays.image
            if len(self._images) > SIGHTINGS:
                del self._images[next(iter(self._images))]
            cost = 1.0
        motion = pose @ se3.inverse(evidence.map_from_camera)
        ground = se3.transform_points(motion, evidence.ground + evidence.sensor)
        self._surveyor.ground.remember(ground)
        self._surveyor.remember(self._images.get(keyframe), pose)
        self._canvas.draw(evidence, pose)
        self._drawn[keyframe] = pose
        self._stand(pose, atlas.poses.nodes[keyframe].odometry is not None)
        return cost

    def _revise(self, atlas: Atlas, revision: Revision) -> float:
        pose, cost = revision.map_from_camera(atlas), _REDRAW_COST
        known, evidence = self._revised.get(revision.keyframe, (None, None))
        if evidence is None or known != revision:
            frame = revision.frame(atlas)
            survey = Surveyor(self._settings).survey(self._samplers(frame)(frame), pose)
            # One view alone cannot tell a hazard from a dark or glossy floor.
            survey = replace(survey, hazards=survey.hazards[:, :0])
            evidence, cost = gather_evidence(survey, pose, self._settings), 1.0
            self._revised[revision.keyframe] = revision, evidence
        self._canvas.draw(evidence, pose)
        return cost

    def _follow_robot(self, atlas: Atlas) -> bool:
        """It can leave the grid without a keyframe, as when it backs up or only localises."""
        if not atlas.frames or atlas.frames[-1].keyframe not in self._drawn:
            return False
        return self._stand(atlas.map_from_camera(atlas.frames[-1]), False)

    def _stand(self, map_from_camera: Pose, drove_there: bool) -> bool:
        # A map starts with the base at its origin, so its first keyframe tells the mounting.
        first = next(iter(self._drawn.values()))
        is_mounted = math.hypot(*first[:2, 3]) < _LONGEST_ARM
        base = np.array([0.0, 0.0, first[2, 3]]) if is_mounted else first[:3, 3]
        place = se3.transform_points(map_from_camera @ se3.inverse(first), base)[:2]
        last, self._stood_at = self._stood_at, place
        if last is None or not drove_there or math.dist(last, place) > _LONGEST_STRIDE:
            last = place
        return self._canvas.draw_track(last, place)


def occupancy_grid(atlas: Atlas, config: Config) -> Grid:
    builder = GridBuilder(config)
    builder.update(atlas)
    grid = builder.grid()
    if grid is None:
        raise InputError("The map has no keyframes to draw a grid from; map something first.")
    return grid
