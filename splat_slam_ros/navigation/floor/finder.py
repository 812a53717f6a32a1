"""Finds the floor, so that `map` stands upright with the floor at zero."""

import math

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import MAIN_PIECE, Levelling, SelfCalibration
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.navigation.floor.flat_patches import Patches, find_patches, joined
from splat_slam_ros.navigation.floor.level_surfaces import (
    LevelSurface,
    find_surfaces,
    find_up,
    fitted_up,
)
from splat_slam_ros.navigation.floor.uprightness import Uprightness
from splat_slam_ros.sensors.sensor import sensor_of
from splat_slam_ros.sensors.view import View

_RECENT_KEYFRAMES = 12
# A map that has grown this far without a floor is left as it is.
_PATIENCE = 200
# A first glimpse of the floor can be degrees out. So every few keyframes after it are kept, and
# the map is levelled again each time their number reaches one of these.
_KEPT_EVERY, _REFITS = 4, (4, 12, 36)
# A mounting is at most this wrong, in radians. Ground that slopes more is a ramp.
_MOUNTING_ERROR = math.radians(4)

# The lowest surface is the floor if it is wider than any desk (square metres), or lies too far
# below the camera, or below another surface, to be one (metres).
_WIDER_THAN_A_DESK, _BELOW_THE_CAMERA, _BELOW_A_DESK = 2.5, 1.15, 0.55
_SMALLEST_SURFACE = 0.25  # square metres
# It is not, if more than this share of its own area is seen this many metres beneath it.
_SHARE_BENEATH, _BENEATH = 0.1, 0.2
# A smaller error, in metres or radians, is not worth moving the map for.
_CLOSE_ENOUGH = 0.02


class FloorFinder:
    """Levels the map by the first large level surface, and lowers it once one is the floor."""

    def __init__(self, poses: KeyframePoses) -> None:
        """`poses` are the mapper's own. If they hold a loaded map, nothing will move it."""
        self._poses = poses
        self._patience = 0 if len(poses) else _PATIENCE
        self._seen: list[tuple[int, Patches]] = []
        self._levelled = False
        self._uprightness = Uprightness()
        self._calibration = SelfCalibration()
        self._may_move = not len(poses)
        self._since_found: int | None = None  # keyframes

    def step(self, keyframe: int, view: View) -> Levelling | None:
        """Takes each new keyframe, once it is in `poses`."""
        if not self._may_move or self._poses.piece(keyframe) != MAIN_PIECE:
            return None
        calibration = self._poses.nodes[keyframe].calibration or self._calibration
        if calibration.mounting_tilt != self._calibration.mounting_tilt:
            self._calibration = calibration
            return Levelling(*self._first)
        if not self._patience:
            return None
        self._uprightness.note_pose(self._poses[keyframe])
        if self._since_found is not None:
            self._since_found += 1
            if self._since_found % _KEPT_EVERY:
                return None
        sensor = sensor_of(view)
        size = sensor.patch_size
        self._seen.append((keyframe, find_patches(sensor.nearby_points(view), size)))
        if not _tilt_is_known(self._first[1]):
            self._uprightness.note_surfaces(self._seen[-1][1])
        if self._since_found is None:
            return self._search(size)
        kept = self._since_found // _KEPT_EVERY
        if kept == _REFITS[-1]:
            self._patience = 0
        return self._refit(size) if kept in _REFITS else None

    def _patches(self) -> Patches:
        return joined([patches.moved(self._poses[keyframe]) for keyframe, patches in self._seen])

    def _search(self, size: float) -> Levelling | None:
        self._patience -= 1
        del self._seen[:-_RECENT_KEYFRAMES]
        patches = self._patches()
        up, surfaces = self._level_surfaces(patches, size)
        floor = self._floor_height(patches, surfaces, up) if surfaces else None
        if floor is not None:
            self._since_found = 0
        elif self._levelled or not surfaces:
            return None
        self._levelled = True
        return self._levelling(up, floor)

    def _refit(self, size: float) -> Levelling | None:
        first, start = self._first
        patches, pose = self._patches(), self._poses[first]
        up = upright = np.array([0.0, 0.0, 1.0])
        # Gravity, where nothing else was known, is surer than any floor.
        for _ in range(3 * (start[2, 3] > 0 or not _tilt_is_known(start))):
            if surfaces := _large_surfaces(patches, up, size):
                up = fitted_up(patches, surfaces, up)
        if start[2, 3] > 0 and math.dist(up, upright) > _MOUNTING_ERROR:
            return None
        heights = patches.centres @ up
        levels = [np.median(heights[each.members]) for each in _large_surfaces(patches, up, size)]
        expected = pose[:3, 3] @ up - pose[2, 3]
        floor = next((level for level in levels if abs(level - expected) < _BENEATH), None)
        return None if floor is None else self._levelling(up, float(floor))

    @property
    def _first(self) -> tuple[int, Pose]:
        """The first keyframe, and the pose that the tracker began with, or should have."""
        node = next(iter(self._poses.nodes.values()))
        return node.id, node.map_from_camera @ self._calibration.stated_from_camera

    def _level_surfaces(self, patches: Patches, size: float) -> tuple[Array, list[LevelSurface]]:
        first, start = self._first
        tilt_is_known = _tilt_is_known(start)
        up: Array | None
        if tilt_is_known:
            up = self._poses[first][:3, :3] @ start[2, :3]
        else:
            image_up = -self._poses.stack(each for each, _ in self._seen)[:, :3, 1].sum(axis=0)
            up = find_up(patches, image_up / np.linalg.norm(image_up))
            if up is None:
                return image_up, []
        surfaces = _large_surfaces(patches, up, size)
        if surfaces and not tilt_is_known:
            up = fitted_up(patches, surfaces, up)
        return up, surfaces

    def _floor_height(
        self, patches: Patches, surfaces: list[LevelSurface], up: Array
    ) -> float | None:
        heights = patches.centres @ up
        levels = [float(np.median(heights[surface.members])) for surface in surfaces]
        floor = min(levels)
        lowest = surfaces[levels.index(floor)]
        beneath = patches.areas[heights < floor - _BENEATH].sum()
        if beneath > _SHARE_BENEATH * patches.areas[lowest.members].sum():
            return None
        first, start = self._first
        if start[2, 3] > 0:  # on a robot, whose base is on the floor or a little above it
            base = self._poses[first][:3, 3] @ up - start[2, 3]
            if floor > base + _BENEATH / 2:
                return None
            if floor > base - _BENEATH:
                return floor
        camera = (self._poses.stack(each for each, _ in self._seen)[:, :3, 3] @ up).min()
        is_floor = (
            lowest.area > _WIDER_THAN_A_DESK
            or camera - floor > _BELOW_THE_CAMERA
            or max(levels) - floor > _BELOW_A_DESK
        )
        return floor if is_floor else None

    def _levelling(self, up: Array, floor: float | None) -> Levelling | None:
        """Turns the map about its first camera, by the shortest way."""
        first, _ = self._first
        pose = self._poses[first]
        axis = np.cross(up, [0.0, 0.0, 1.0])
        tilt = math.atan2(float(np.linalg.norm(axis)), up[2])
        turn = se3.exp(np.r_[0.0, 0.0, 0.0, axis / np.sinc(tilt / math.pi)])
        target = se3.make_pose(turn[:3, :3] @ pose[:3, :3], pose[:3, 3])
        if floor is not None:
            target[2, 3] = pose[:3, 3] @ up - floor
        if max(4 * tilt, abs(target[2, 3] - pose[2, 3])) < _CLOSE_ENOUGH:
            return None
        return Levelling(first, target)


def _tilt_is_known(start: Pose) -> bool:
    """Without a mounting or an IMU, the tracker begins as if the camera were level at zero."""
    return not np.array_equal(start[2], se3.BODY_FROM_OPTICAL[2])


def _large_surfaces(patches: Patches, up: Array, size: float) -> list[LevelSurface]:
    return [each for each in find_surfaces(patches, up, size) if each.area >= _SMALLEST_SURFACE]
