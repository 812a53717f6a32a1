from dataclasses import replace

import numpy as np
import pytest
from lidar_worlds import between, scan, street, tunnel

from splat_slam_ros.core import se3
from splat_slam_ros.sensors.lidar.cloud import deskew, reach, thin, voxel_size
from splat_slam_ros.sensors.lidar.fusion import WeightedPose, fuse
from splat_slam_ros.sensors.lidar.scan_matcher import ScanMatcher
from splat_slam_ros.synth import generate
from splat_slam_ros.synth.lidar import LidarRecording

CORNER = range(165, 177)


def follow(scans):
    odometry, motion, pose = ScanMatcher(), np.eye(4), np.eye(4)
    odometry.accept(scans[0], motion, 0.0)
    for each in scans[1:]:
        motion = odometry.measure(each, motion, 0.1).last_from_camera
        odometry.accept(each, motion, 0.1)
        pose = pose @ motion
    return pose


def started(recording, index):
    odometry = ScanMatcher()
    odometry.accept(scan(recording, index), np.eye(4), 0.0)
    return odometry


def test_thinning_keeps_the_first_point_of_each_voxel():
    points = np.random.default_rng(0).uniform(-3, 3, (2000, 3))
    expected = np.unique(np.floor(points), axis=0, return_index=True)[1]
    assert thin(points, 1.0).tolist() == sorted(expected)


def test_the_voxel_follows_the_scene():
    points = scan(street(), 0).points
    assert 0.35 <= voxel_size(reach(points)) <= 0.71
    assert voxel_size(reach(points / 2)) == pytest.approx(voxel_size(reach(points)) / 2)


def test_deskewing_is_the_exponential():
    rng = np.random.default_rng(0)
    points, times = rng.uniform(-40, 40, (50, 3)), rng.uniform(-0.05, 0.05, 50)
    velocity = np.array([12, 1, 0.2, 0.1, -0.1, 0.8])
    exact = [
        se3.transform_points(se3.exp(velocity * t), p) for p, t in zip(points, times, strict=True)
    ]
    np.testing.assert_allclose(deskew(points, times, velocity), exact, atol=1e-3)


def test_a_corner_is_followed_from_a_flying_start():
    pose = follow([scan(street(), index) for index in CORNER])
    error = se3.inverse(pose) @ between(street(), CORNER[0], CORNER[-1])
    assert se3.distance(error) < 0.02 and se3.angle(error) < 2e-3


def test_a_room_is_followed_with_sixteen_beams():
    room = generate("room")
    indoors = LidarRecording(room.world, room.camera, room.poses[:60:3], 0, clean=False)
    scans = [scan(indoors, index) for index in range(20)]
    pose = follow([replace(each, points=each.points[::4]) for each in scans])
    error = se3.inverse(pose) @ between(indoors, 0, 19)
    assert se3.distance(error) < 0.02 and se3.angle(error) < 0.01


def test_times_straighten_a_sweep():
    sweeps = [scan(street(), i, se3.log(between(street(), i - 1, i + 1)) / 0.2) for i in CORNER]
    truth = between(street(), CORNER[0], CORNER[-1])
    timed, untimed = (
        se3.distance(se3.inverse(follow(scans)) @ truth)
        for scans in (sweeps, [replace(sweep, times=None) for sweep in sweeps])
    )
    assert timed < 0.06 and timed < untimed / 2


def test_the_kernel_widens_after_a_jolt():
    odometry = started(street(), 60)
    for _ in range(25):
        odometry.measure(scan(street(), 60), np.eye(4), 0.1)
    found = odometry.measure(scan(street(), 62), np.eye(4), 0.2)
    assert se3.distance(se3.inverse(found.last_from_camera) @ between(street(), 60, 62)) < 0.03


def test_a_scan_of_another_street_gives_no_motion():
    odometry = started(street(), 300)
    assert odometry.measure(scan(street(), 301), np.eye(4), 0.1) is not None
    assert odometry.measure(scan(street(), 500), np.eye(4), 0.1) is None


@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_scan_without_enough_points_gives_no_motion(count):
    few = replace(scan(street(), 1), points=scan(street(), 1).points[:count])
    assert started(street(), 0).measure(few, np.eye(4), 0.1) is None


def test_a_tunnel_leaves_its_axis_to_the_render():
    truth = between(tunnel(), 5, 7)
    guess = se3.exp(np.array([0.2, 0.1, 0.1, 0, 0.02, 0]))
    found = started(tunnel(), 5).measure(scan(tunnel(), 7), guess, 0.2)
    assert found.held == 5
    assert np.all(np.abs(found.last_from_camera[:3, 3] - [0, 0, 0.1]) < [0.01, 0.01, 0.05])

    render = WeightedPose(truth @ se3.exp(np.array([0.04, 0, 0, 0, 0, 0])), 1e6 * np.eye(6))
    fused = fuse(WeightedPose(found.last_from_camera, found.information), render, 10.0)
    np.testing.assert_allclose(fused.pose[:3, 3], truth[:3, 3], atol=0.01)


def test_a_render_that_the_scan_refutes_is_ignored():
    held = WeightedPose(np.eye(4), 1e4 * np.eye(6))
    wrong = WeightedPose(se3.exp(np.array([0, 0, 1.0, 0, 0, 0])), 1e8 * np.eye(6))
    assert se3.distance(fuse(held, wrong, 10.0).pose) < 1e-3
