"""A map of a room is localised in, and things come and go."""

from dataclasses import replace

import numpy as np
import pytest
from box_world import FLOOR, box, camera_at, look, wall
from grid_truth import cells_in

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure, Keyframe, KeyframeNode, TrackedFrame
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.session.storage import load_session, save_session
from splat_slam_ros.mapping.lasting_changes import LastingChanges
from splat_slam_ros.mapping.mapper import Mapper
from splat_slam_ros.navigation.grid import OCCUPIED
from splat_slam_ros.navigation.grid_builder import GridBuilder, occupancy_grid
from splat_slam_ros.settings.config import Config

CONFIG, START = Config(map={"lasting_seconds": 10}), camera_at(z=0.5, pitch=10)
ROOM = [FLOOR, wall(3.5)]
LEFT, RIGHT = ((1.8, 2.2), (0.3, 0.7), (0, 0.5)), ((1.8, 2.2), (-0.7, -0.3), (0, 0.5))


class Patrol:
    def __init__(self, solids):
        mapper, node = Mapper(CONFIG), KeyframeNode(0, 0, 0, 0, START, None, Exposure())
        mapper.step([Keyframe(node, look(solids, START)[0])], 0)
        self.atlas, self._changes = mapper.atlas, LastingChanges(mapper.active_map, CONFIG)
        self.grid, self._second = GridBuilder(CONFIG), 0
        self.grid.update(self.atlas)

    def watch(self, solids, seconds):
        for _ in range(0, seconds, 2):
            self._second += 2
            frame, pose = look(solids, camera_at(0.02 * (self._second % 10), z=0.5, pitch=10))
            frame = replace(frame, stamp_ns=self._second * 10**9)
            tracked = TrackedFrame(frame.stamp_ns, 0, se3.inverse(START) @ pose, pose, Exposure())
            self._changes.step(frame, tracked)
        self.grid.update(self.atlas)

    def has(self, place):
        """Whether the splats and the grid have a crate there."""
        points = self.atlas.splats.params[self.atlas.splats.rows(), :3]
        low, high = np.transpose(place) + np.array([[-0.1, -0.1, 0.1], [0.1, 0.1, 0.1]])
        count = ((points > low) & (points < high)).all(axis=1).sum()
        return count > 5, is_blocked(self.grid.grid(), place)


def is_blocked(grid, place):
    return (cells_in(grid, np.add(place[0], (-0.1, 0)), place[1]) == OCCUPIED).any()


def test_a_crate_that_was_moved_moves_in_the_map_and_later_laps_add_nothing(tmp_path):
    patrol = Patrol([*ROOM, box(*LEFT)])
    patrol.watch([*ROOM, box(*RIGHT)], 8)
    assert patrol.has(LEFT) == (True, True) and patrol.has(RIGHT) == (False, False)
    patrol.watch([*ROOM, box(*RIGHT)], 16)
    assert patrol.has(LEFT) == (False, False) and patrol.has(RIGHT) == (True, True)
    count = patrol.atlas.splat_count
    patrol.watch([*ROOM, box(*RIGHT)], 30)
    assert patrol.atlas.splat_count == count and len(patrol.atlas.poses) == 1
    assert patrol.atlas.poses[0] == pytest.approx(START, abs=0)

    save_session(patrol.atlas, CONFIG, tmp_path, RunStats())
    grid = occupancy_grid(load_session(tmp_path).atlas, CONFIG)
    assert is_blocked(grid, RIGHT) and not is_blocked(grid, LEFT)


def test_what_keeps_coming_and_going_is_not_taken_up():
    patrol = Patrol(ROOM)
    count = patrol.atlas.splat_count
    for _ in range(4):
        patrol.watch([*ROOM, box(*RIGHT)], 6)
        patrol.watch(ROOM, 2)
    assert patrol.has(RIGHT) == (False, False) and patrol.atlas.splat_count == count
