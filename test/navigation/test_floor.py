from dataclasses import replace

import numpy as np
import pytest
from box_world import FLOOR, box, camera_at, look, sweep, view_of, wall
from grid_truth import add_view

from splat_slam_ros.core import se3
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.navigation.floor.finder import FloorFinder

DESK = box((0.2, 1.3), (-0.9, 0.9), (0.7, 0.75))


def find_floor(views, start=se3.BODY_FROM_OPTICAL, atlas=None):
    """The first camera's pose after each view. The tracker put it at `start`."""
    atlas = atlas or Atlas()
    finder, first, poses = FloorFinder(atlas.poses), views[0][1], []
    for frame, pose in views:
        add_view(atlas, frame, start if pose is first else start @ se3.inverse(first) @ pose)
        if levelling := finder.step(atlas.poses.newest, replace(view_of(frame), scan=frame.scan)):
            old = atlas.poses.as_correction()
            motion = levelling.map_from_keyframe @ se3.inverse(atlas.poses[levelling.keyframe])
            moved = motion @ old.map_from_keyframe
            atlas.correct(replace(old, version=old.version + 1, map_from_keyframe=moved))
            start = motion @ start
        poses.append(start)
    return poses


def assert_upright(found, truth, height):
    assert np.degrees(np.linalg.norm(found[2, :3] - truth[2, :3])) < 0.5
    assert found[2, 3] == pytest.approx(height, abs=0.02)


@pytest.mark.parametrize(
    "mounting",
    [{"z": 0.5}, {"z": 1.5, "pitch": 30, "roll": 12}, {"z": 1.3, "pitch": 50}],
)
def test_a_visible_floor_goes_to_zero(mounting):
    views = [look([FLOOR, wall(4)], camera_at(yaw=yaw, **mounting)) for yaw in (0, 20, 40)]
    assert_upright(find_floor(views)[-1], views[0][1], mounting["z"])


def test_a_low_camera_knows_the_floor_once_it_has_driven_over_it():
    views = [look([FLOOR, wall(6)], camera_at(x, z=0.2)) for x in np.arange(0, 1.7, 0.15)]
    assert_upright(find_floor(views)[-1], views[0][1], 0.2)


def test_a_desk_levels_the_map_but_is_not_its_floor():
    at_the_desk = [
        look([FLOOR, DESK, wall(1.3)], camera_at(y=y, z=1.25, pitch=40)) for y in (0, 0.1, -0.1)
    ]
    away = [look([FLOOR, DESK], camera_at(z=1.25, yaw=yaw, pitch=40)) for yaw in (150, 170)]
    poses = find_floor(at_the_desk + away)
    assert_upright(poses[2], at_the_desk[0][1], 0.0)
    assert_upright(poses[-1], at_the_desk[0][1], 1.25)


def test_a_table_wider_than_a_desk_is_no_floor_while_something_shows_beneath_it():
    table = box((0.2, 2.2), (-2, 0.7), (0.7, 0.75))
    views = [look([FLOOR, table], camera_at(z=1.4, yaw=yaw, pitch=25)) for yaw in (10, -10, 20)]
    assert_upright(find_floor(views)[-1], views[0][1], 1.4)


def test_a_wall_is_not_the_floor():
    views = [look([wall(1.5)], camera_at(y=y, z=1.4, pitch=10)) for y in np.arange(0, 3, 0.5)]
    assert np.array_equal(find_floor(views)[-1], se3.BODY_FROM_OPTICAL)


def test_a_mounting_that_is_right_needs_no_correction():
    views = [look([FLOOR, wall(3)], camera_at(x, z=0.5, pitch=10)) for x in (0, 0.2)]
    assert find_floor(views, start=views[0][1])[-1] is views[0][1]


def test_a_base_frame_at_the_height_of_the_axle_is_lifted_off_the_floor():
    views = [look([FLOOR, wall(3)], camera_at(x, z=0.5, pitch=10)) for x in (0, 0.2)]
    assert_upright(find_floor(views, start=camera_at(z=0.42, pitch=10))[-1], views[0][1], 0.5)


def test_a_mounting_that_is_two_degrees_out_does_not_tilt_the_map():
    views = [look([FLOOR], camera_at(x, z=0.5, pitch=12)) for x in np.arange(0, 2.6, 0.15)]
    assert_upright(find_floor(views, start=camera_at(z=0.5, pitch=10))[-1], views[0][1], 0.5)


def test_with_an_imu_only_the_height_is_looked_for():
    views = [look([FLOOR], camera_at(z=1.4, pitch=75))]
    assert_upright(find_floor(views, start=camera_at(z=0, pitch=75))[-1], views[0][1], 1.4)


def test_a_lidar_finds_the_road():
    views = [sweep([FLOOR, wall(12)], camera_at(z=1.6, pitch=3))]
    assert_upright(find_floor(views)[-1], views[0][1], 1.6)


def test_a_loaded_map_is_never_moved():
    atlas, view = Atlas(), look([FLOOR], camera_at(z=1.5, pitch=30))
    add_view(atlas, view[0], se3.BODY_FROM_OPTICAL)
    assert np.array_equal(find_floor([view], atlas=atlas)[-1], se3.BODY_FROM_OPTICAL)
