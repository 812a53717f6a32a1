"""The whole system on the generated robot, at a quarter of the size and a third of the rate."""

from dataclasses import replace

import numpy as np
import pytest
from driving import drive
from grid_truth import cells_in, doors_passed, score

from splat_slam_ros import Config, Slam
from splat_slam_ros.core import se3
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.map.trajectories import live_trajectory, main_trajectory
from splat_slam_ros.navigation.grid import OCCUPIED
from splat_slam_ros.navigation.grid_builder import occupancy_grid
from splat_slam_ros.synth import generate, wheeled_robot
from splat_slam_ros.synth.robot import OBSTACLE, PERSON_X

SIZE = (160, 120)


def standing(frames, **scene):
    """The robot stays at (-1, 0) and faces east, where the obstacle and the person are."""
    run = wheeled_robot(frames=frames, size=SIZE, **scene)
    bases = np.tile(se3.make_pose(np.eye(3), np.array([-1.0, 0, 0])), (frames, 1, 1))
    run.recording.poses = bases @ run.base_from_camera
    return replace(run, world_from_base=bases, odom_from_base=se3.inverse(bases[0]) @ bases)


def splats_in(atlas, x, y, z):
    """In the world's frame, for a robot that stands."""
    points = atlas.splats.params[atlas.splats.rows(), :3] - (1, 0, 0)
    low, high = np.transpose([x, y, z])
    return ((points > low) & (points < high)).all(axis=1).sum()


def blocked(atlas, x, y):
    return (cells_in(occupancy_grid(atlas, Config()), np.add(x, 1), y) == OCCUPIED).any()


def test_odom_begins_level_in_a_saved_map(tmp_path):
    run = standing(2)
    drive(run, Config(), [0], tmp_path)
    with Slam(Config(), session=tmp_path, localize=True) as slam:
        estimate = slam.track(run.recording[1], Hints(run.base_from_camera))
    assert estimate.odom_from_camera == pytest.approx(run.base_from_camera)


def test_the_grid_has_the_walls_and_the_door_although_the_wheels_drift():
    run, config = wheeled_robot(frames=480, size=SIZE), Config()
    atlas, _ = drive(run, config, range(0, 480, 3))
    grid, map_from_world = occupancy_grid(atlas, config), se3.inverse(run.world_from_base[0])
    result = score(grid, run.recording, range(0, 480, 24), config, map_from_world)
    assert result.walls_found >= 0.95 and result.free_occupied <= 0.01
    gaps = np.linalg.norm(run.doors[:, None] - run.world_from_base[:-45, :2, 3], axis=2)
    doors = run.doors[gaps.min(axis=1) < 0.3]
    assert doors_passed(grid, doors, map_from_world) == len(doors) > 0


def test_an_obstacle_that_moves_away_leaves_the_splats_and_the_grid():
    run, (x, y, _) = standing(120, obstacle_leaves_s=1.0), OBSTACLE
    x, y = np.add(x, (-0.1, 0.1)), np.add(y, (-0.1, 0.1))
    before, _ = drive(run, Config(), range(0, 30, 6))
    assert splats_in(before, x, y, (0.05, 0.7)) > 30 and blocked(before, x, y)
    after, _ = drive(run, Config(), range(0, 120, 3))
    assert splats_in(after, x, y, (0.05, 0.7)) == 0 and not blocked(after, x, y)


@pytest.mark.parametrize("enters_s", [0.5, -1.0], ids=["later", "from the first frame"])
def test_a_person_neither_drags_the_pose_nor_stays(enters_s):
    run = standing(150, person_enters_s=enters_s)
    with Slam() as slam:
        hints = Hints(run.base_from_camera)  # no wheels, which would hold the pose by themselves
        estimates = [slam.track(run.recording[index], hints) for index in range(0, 150, 3)]
        poses = np.array([estimate.odom_from_camera for estimate in estimates])
        atlas = slam.snapshot(lambda atlas: atlas)
    assert np.linalg.norm(poses[:, :3, 3] - poses[0, :3, 3], axis=1).max() < 0.02
    x, y = (PERSON_X - 0.25, PERSON_X + 0.25), (-1.4, 1.4)
    assert splats_in(atlas, x, y, (0.1, 1.8)) == 0 and not blocked(atlas, x, y)


def test_a_robot_that_stands_adds_nothing():
    atlas, _ = drive(standing(300), Config(), range(0, 300, 10))
    assert len(atlas.poses) == 1


def test_a_camera_that_circles_a_room_stops_adding_and_its_map_stands_on_the_floor():
    recording, counts = generate("room", frames=840, size=SIZE), []
    with Slam(Config(map={"memory_mb": 10})) as slam:
        for index in range(0, 840, 3):
            slam.track(recording[index])
            if index % 420 == 417:
                counts.append(slam.snapshot(lambda atlas: (len(atlas.poses), atlas.splat_count)))
        atlas = slam.snapshot(lambda atlas: atlas)
    assert (np.divide(counts[1], counts[0]) < 1.1).all()
    assert atlas.splats.paged.file.size > 0
    for trajectory in (main_trajectory(atlas), live_trajectory(atlas)):
        indices = np.rint((trajectory.stamps_ns - recording.stamp_ns(0)) * 30 / 1e9).astype(int)
        assert len(indices) >= 0.98 * 280  # the last few have not reached the mapper
        assert np.abs(trajectory.poses[:, 2] - recording.poses[indices, 2]).max() < 0.04
