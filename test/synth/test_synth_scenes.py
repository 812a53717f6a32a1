"""Paths, and the truth that comes with them."""

import numpy as np
import pytest

from splat_slam_ros.core import se3
from splat_slam_ros.synth import SCENES, floor_plan, generate, robot, wheeled_robot

SIZE = (80, 60)


def steps(poses):
    return np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)


def is_clear(world, poses, radius):
    angles = np.arange(16) * np.pi / 8
    rays = np.tile(np.c_[np.cos(angles), np.sin(angles), np.zeros(16)], (len(poses), 1))
    return not world.tracer.blocked(np.repeat(poses[:, :3, 3], 16, axis=0), rays * radius).any()


@pytest.mark.parametrize("scene", SCENES)
def test_paths_are_smooth_and_touch_nothing(scene):
    recording = generate(scene, size=SIZE)
    motions = se3.inverse(recording.poses[:-1]) @ recording.poses[1:]
    twists = np.array([se3.log(motion) for motion in motions]) * recording.hertz
    speed = 10.1 if scene == "street" else 1.2
    assert np.linalg.norm(twists[:, :3], axis=1).max() < speed
    assert np.degrees(np.linalg.norm(twists[:, 3:], axis=1).max()) < 75
    assert np.abs(np.diff(twists, axis=0)).max() * recording.hertz < 6
    assert is_clear(recording.world, recording.poses, 0.25)


@pytest.mark.parametrize(("scene", "metres"), [("apartment", 60), ("twins", 20), ("street", 500)])
def test_the_path_returns_to_its_start(scene, metres):
    poses = generate(scene, size=SIZE).poses
    late = poses[1:][np.cumsum(steps(poses)) > metres]
    offsets = se3.inverse(poses[0]) @ late
    assert min(se3.distance(offset) + se3.angle(offset) for offset in offsets) < 0.6


def test_the_twins_look_alike():
    recording = generate("twins", size=SIZE, clean=True)
    shifted = recording.poses[0].copy()
    shifted[0, 3] += 5.36
    first, twin = recording[0], recording.frame_at(shifted, 0)
    np.testing.assert_allclose(np.median(np.abs(first.depth - twin.depth)), 0, atol=1e-4)
    assert np.abs(first.color.astype(int) - twin.color).mean() < 3


def test_a_longer_warehouse_is_new_ground_with_the_same_beginning():
    short, long = (generate("warehouse", frames=n, size=SIZE, clean=True) for n in (500, 2000))
    assert steps(long.poses).sum() == pytest.approx(4 * steps(short.poses).sum(), rel=0.1)
    assert long.poses[-1, 1, 3] > 8
    assert np.median(np.abs(short[0].depth - long[0].depth)) < 0.01


def test_lidar_points_lie_on_what_the_camera_sees():
    recording = generate("street", frames=40, clean=True)
    frame = recording[39]
    exact = recording.world.view(recording.camera, recording.poses[39]).depth
    hit = frame.depth > 0
    assert 0.02 < hit.mean() < 0.1
    assert np.mean(np.abs(frame.depth[hit] / exact[hit].clip(1) - 1) < 0.02) > 0.9


def test_the_robot_passes_every_door_while_its_odometry_drifts():
    run = wheeled_robot(size=SIZE)
    places = run.world_from_base[:, :2, 3]
    assert all(np.linalg.norm(places - door, axis=1).min() < 0.1 for door in run.doors)
    np.testing.assert_allclose(run.recording.poses[:, 2, 1], -1)
    drifted = run.world_from_base[0] @ run.odom_from_base
    errors = np.linalg.norm(drifted[:, :2, 3] - places, axis=1)
    assert errors[30] < 0.03 and 0.5 < errors.max() < 10

    plan = floor_plan(run.recording.world, 0.05, (0.1, 1.0))
    around = places[:, None] + 0.25 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    x, y = ((around - plan.origin) / plan.resolution).astype(int).T
    assert not plan.occupied[y, x].any()
    x, y = ((np.array([2.601, 1.0]) - plan.origin) / plan.resolution).astype(int)
    assert plan.occupied[y, x - 1 : x + 1].any()


def test_the_obstacle_leaves_the_person_passes_and_the_ramp_rises():
    run = wheeled_robot(frames=1, clean=True, ramp=True, obstacle_leaves_s=1, person_enters_s=2)
    world = run.recording.world

    def ahead(y, seconds):
        pose = se3.make_pose(np.eye(3), np.array([0.0, y, 0.3])) @ se3.BODY_FROM_OPTICAL
        return world.view(run.recording.camera.resized(81, 61), pose, seconds).depth[30, 40]

    assert (ahead(0.8, 0.9), ahead(0.8, 1.1)) == pytest.approx((1.6, 2.6), abs=1e-3)
    passing = 2 + (robot.PERSON_Y[0] - 0.06) / robot.PERSON_SPEED
    assert 1.0 < ahead(0, passing) < 1.5 < ahead(0, 6)
    drop = world.tracer.ranges(np.array([1.2, -1.3, 1.0]), np.array([[0.0, 0.0, -1.0]]))
    assert drop[0] == pytest.approx(1 - 0.125, abs=1e-4)
