import numpy as np
import pytest
from box_world import FLOOR, box, camera_at, look, sweep, wall, wedge

from splat_slam_ros.core import se3
from splat_slam_ros.navigation.obstacles import ObstacleFinder
from splat_slam_ros.settings.config import Config

CRATE = box((2.0, 2.4), (-0.3, 0.3), (0, 0.5))


def assert_on_the_crate(points, pose):
    x, y, z = se3.transform_points(pose, points).T
    assert x.min() > 1.95 and x.max() < 2.45 and z.min() > 0.05 and z.max() < 0.53
    assert -0.33 < y.min() < -0.25 and 0.25 < y.max() < 0.33


def test_obstacles_and_ground_are_told_apart_in_the_cameras_frame():
    frame, pose = look([FLOOR, CRATE], camera_at(0.2, 0.3, z=0.8, yaw=-10, pitch=20))
    found = ObstacleFinder(Config())(frame, pose)
    assert found.obstacles.dtype == found.ground.dtype == np.float32
    assert_on_the_crate(found.obstacles, pose)
    ground = se3.transform_points(pose, found.ground)
    assert len(ground) > 300 and np.abs(ground[:, 2]).max() < 0.07


def test_a_scans_obstacles_are_in_the_cameras_frame_too():
    frame, pose = sweep([FLOOR, CRATE], camera_at(yaw=140))
    assert_on_the_crate(ObstacleFinder(Config())(frame, pose).obstacles, pose)


def test_obstacles_go_on_while_tracking_is_lost():
    finder = ObstacleFinder(Config())
    finder(*look([FLOOR], camera_at(-3, z=0.8, pitch=20)))
    frame, pose = look([FLOOR, CRATE], camera_at(z=0.8, pitch=20))
    assert_on_the_crate(finder(frame, None).obstacles, pose)


def test_ground_from_before_the_floor_was_found_is_forgotten():
    finder = ObstacleFinder(Config())
    frame, pose = look([FLOOR, CRATE], camera_at(z=0.8, pitch=20))
    finder(frame, se3.BODY_FROM_OPTICAL)
    assert_on_the_crate(finder(frame, pose).obstacles, pose)


def test_nothing_stands_in_the_way_up_a_long_ramp():
    finder, slope = ObstacleFinder(Config()), np.tan(np.radians(10))
    solids = [FLOOR, wedge((2, 22), (-9, 9), 20 * slope)]
    for x in np.arange(0, 10, 0.3):
        pose = camera_at(x, z=0.8 + max(x - 2, 0) * slope, pitch=-10 * (x > 2))
        assert len(finder(*look(solids, pose)).obstacles) == 0
    obstacles = finder(*look([*solids, box((12, 13), (-1, 1), (0, 2.3))], pose)).obstacles
    assert len(obstacles) > 50


def test_a_wall_right_in_front_is_an_obstacle():
    found = ObstacleFinder(Config())(*look([FLOOR, wall(0.4)], camera_at()))
    assert len(found.obstacles) > 8 and len(found.ground) == 0


def test_a_covered_lens_gives_empty_clouds():
    found = ObstacleFinder(Config())(*look([], camera_at()))
    assert found.obstacles.shape == found.ground.shape == (0, 3)


@pytest.mark.parametrize("roll", [0, 90])
def test_the_scan_is_level_and_has_the_nearest_thing_of_any_height(roll):
    shelf = box((2.5, 2.8), (-0.9, -0.5), (0.7, 0.75))
    frame, pose = look([FLOOR, CRATE, shelf], camera_at(z=0.8, pitch=15, roll=roll))
    scan = ObstacleFinder(Config())(frame, pose).scan
    assert pose @ scan.camera_from_scan == pytest.approx(se3.exp(np.eye(6)[2] * 0.8), abs=1e-6)
    ahead = len(scan.ranges) // 2  # and one beam for each degree
    assert scan.ranges[ahead + np.array([0, -15])] == pytest.approx([2.0, 2.59], abs=0.04)
    assert np.isposinf(scan.ranges[ahead + 15]) and np.isnan(scan.ranges[ahead + 60])
