"""Drops, things that give no depth, floors that deceive, and noise: in the grid and live."""

from dataclasses import replace

import numpy as np
import pytest
from box_world import FLOOR, box, camera_at, frame_of, look, photograph, sweep, wall
from grid_truth import atlas_of, can_drive, cells_at, cells_in

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure, TrackedFrame
from splat_slam_ros.navigation.grid import FREE, OCCUPIED, UNKNOWN
from splat_slam_ros.navigation.grid_builder import GridBuilder, occupancy_grid
from splat_slam_ros.navigation.obstacles import ObstacleFinder
from splat_slam_ros.settings.config import Config

WALLS = [box(x, y, (-3, 3)) for x, y in [((6, 7), (-3, 3)), ((-1, 7), (2, 3)), ((-1, 7), (-3, -2))]]
LANDING = box((-9, 3), (-9, 9), (-3, 0))
STEPS = [box((3, 3 + 0.28 * n), (-2, 2), (-3, -0.17 * n)) for n in range(1, 12)]
ONE_STEP = [box((3, 9), (-9, 9), (-3, -0.17))]


def approach(shoot, roll=0, end=1.9):
    """The grid, and all live obstacles in the map, of a drive towards x = 3."""
    poses = [camera_at(x, z=0.5, pitch=12, roll=roll) for x in np.arange(0, end, 0.2)]
    views, finder = [(frame_of(*shoot(pose)), pose) for pose in poses], ObstacleFinder(Config())
    live = [se3.transform_points(pose, finder(frame, pose).obstacles) for frame, pose in views]
    return occupancy_grid(atlas_of(views), Config()), live


def in_the_way(points):
    return points[(points[:, 0] < 5) & (np.abs(points[:, 1]) < 1.5)]


def assert_front_is_marked(grid, live, half_width):
    front = cells_in(grid, (2.85, 3.1), (-half_width, half_width))
    assert (front == OCCUPIED).any(axis=1).all()
    assert not (cells_in(grid, (0, 2.8), (-1.5, 1.5)) == OCCUPIED).any()
    x, y, z = in_the_way(live[-1]).T
    assert np.median(x) == pytest.approx(3, abs=0.06) and x.min() > 2.85
    assert y.min() < -0.8 * half_width and y.max() > 0.8 * half_width and z.min() > 0.06


@pytest.mark.parametrize("below", [STEPS, ONE_STEP], ids=["stairs", "one step"])
def test_a_drops_edge_is_occupied(below):
    grid, live = approach(lambda pose: photograph([LANDING, *below, *WALLS], pose)[:2])
    assert_front_is_marked(grid, live, 0.6)
    assert below is ONE_STEP or not (cells_in(grid, (3.05, 5.9), (-1.9, 1.9)) == FREE).any()


@pytest.mark.parametrize("sense", [look, sweep])
def test_one_view_without_any_pattern_shows_a_drop(sense):
    view = sense([LANDING, box((3, 50), (-50, 50), (-3, -0.8))], camera_at(1.0, z=0.6, pitch=0))
    grid = occupancy_grid(atlas_of([view]), Config())
    assert (cells_in(grid, (2.8, 3.15), (-0.5, 0.5)) == OCCUPIED).any(axis=1).all()
    assert not (cells_in(grid, (3.05, 5), (-1, 1)) == FREE).any()


def test_a_robot_that_starts_at_the_top_of_stairs_does_not_take_them_for_its_floor():
    frame, pose = look([LANDING, *STEPS, *WALLS], camera_at(2.6, z=0.5, pitch=20))
    points = se3.transform_points(pose, ObstacleFinder(Config())(frame, pose).obstacles)
    assert len(points[(points[:, 0] < 3.3) & (np.abs(points[:, 1]) < 0.3)]) > 5
    grid = occupancy_grid(atlas_of([(frame, pose)]), Config())
    assert not (cells_in(grid, (3.05, 5.9), (-1.9, 1.9)) == FREE).any()


@pytest.mark.parametrize(
    ("height", "roll", "behind"),
    [(0.15, 0, WALLS), (0.45, 0, []), (1.2, 0, WALLS), (0.45, 90, WALLS), (0.45, 180, WALLS)],
)
def test_a_black_box_is_not_free_and_its_front_is_occupied(height, roll, behind):
    def shoot(pose):
        black = box((3, 3.6), (-0.3, 0.3), (0, height))
        grey, depth, points = photograph([FLOOR, black, *behind], pose)
        hit = (points[..., 2] > 1e-4) & (points[..., 0] < 4) & (np.abs(points[..., 1]) < 1)
        return np.where(hit, 12, grey), depth * ~hit

    grid, live = approach(shoot, roll)
    assert_front_is_marked(grid, live, 0.25)
    assert not (cells_in(grid, (3.01, 3.6), (-0.29, 0.3)) == FREE).any()


@pytest.mark.parametrize("pattern", [0.2, 0.0], ids=["with a pattern", "plain"])
def test_a_dark_mat_that_gives_no_depth_is_no_obstacle(pattern):
    def shoot(pose):
        grey, depth, points = photograph([FLOOR, *WALLS], pose)
        mat = (np.abs(points - (3.3, 0, 0)) < (0.7, 1.2, 1e-4)).all(axis=-1)
        return np.where(mat, 10 + pattern * grey, grey), depth * ~mat

    grid, live = approach(shoot, end=2.5)
    assert not (cells_in(grid, (0, 5), (-1.5, 1.5)) == OCCUPIED).any()
    assert not any(len(in_the_way(points)) for points in live)
    # A plain black patch could also be a hole, so only a pattern makes it free.
    assert not pattern or can_drive(grid, (1.5, 0), (4.5, 0), 1.6)
    assert (cells_at(grid, (3.5, 0.3)) == FREE) == (pattern > 0)


def test_a_mirror_image_in_the_floor_is_not_a_drop():
    def shoot(pose):
        grey, depth, points = photograph([FLOOR, *WALLS], pose)
        mirrored, far, _ = photograph(WALLS, np.diag([1, 1, -1, 1]) @ pose)
        floor = points[..., 2] < 1e-4
        shiny = floor & (np.sin(3 * points[..., 0]) * np.sin(4 * points[..., 1] + 1) > 0.3)
        return np.where(floor, 0.75 * grey + 0.25 * mirrored, grey), np.where(shiny, far, depth)

    grid, live = approach(shoot)
    assert not (cells_in(grid, (0, 5), (-1.5, 1.5)) == OCCUPIED).any()
    assert not any(len(in_the_way(points)) for points in live)
    assert (cells_in(grid, (1.6, 3.5), (-0.5, 0.5)) == FREE).mean() > 0.9


def test_far_noise_makes_no_obstacles_and_the_walls_stay():
    grid, live = approach(lambda pose: photograph([FLOOR, *WALLS], pose, 0.012)[:2], end=2.9)
    assert not (cells_in(grid, (0, 5.75), (-1.8, 1.8)) == OCCUPIED).any()
    assert (cells_in(grid, (5.8, 6.2), (-1.5, 1.5)) == OCCUPIED).any(axis=1).all()
    assert not any(len(in_the_way(points)) for points in live)


def test_the_grid_holds_a_base_that_is_far_behind_its_camera_and_backs_out_of_it():
    atlas, builder = atlas_of([look([FLOOR, wall(4)], camera_at(0.4))]), GridBuilder(Config())
    builder.update(atlas)
    assert (cells_in(builder.grid(), (-0.1, 0.1), (-0.1, 0.1)) == FREE).all()
    backwards = se3.make_pose(np.eye(3), np.array([0, 0, -2.0]))
    atlas.frames.append(TrackedFrame(1, 0, backwards, None, Exposure()))
    assert builder.update(atlas) and cells_at(builder.grid(), (-2, 0)) == FREE
    assert not builder.update(atlas)


def test_what_moves_is_left_out_of_the_grid_but_not_out_of_the_obstacles():
    person = box((2.0, 2.3), (-0.2, 0.2), (0, 1.8))
    frame, pose = look([FLOOR, person, wall(4)], camera_at())
    frame = replace(frame, ignored=look([person], pose)[0].depth > 0)
    grid = occupancy_grid(atlas_of([(frame, pose)]), Config())
    assert (cells_in(grid, (2.05, 2.3), (-0.15, 0.15)) == UNKNOWN).all()
    assert not (cells_in(grid, (1, 3.8), (-1, 1)) == OCCUPIED).any()
    assert ObstacleFinder(Config())(frame, pose).obstacles[:, 2].min() == pytest.approx(2, abs=0.05)
