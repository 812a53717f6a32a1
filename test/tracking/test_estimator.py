"""Wheels and the IMU as measurements, and a covariance that tells the truth."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from hall import BARE, Tracked, build, driving, imu_hints, mounting, plain_hall, record
from short_walk import black

from splat_slam_ros import Hints, ImuReadings, InputError, Slam
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Keyframe, TrackedFrame
from splat_slam_ros.map.trajectories import main_trajectory
from splat_slam_ros.synth import paths
from splat_slam_ros.synth.shapes import Paint

CAMERA_FROM_IMU = se3.exp(np.array([0.05, 0.1, -0.08, 0.4, -1.2, 0.3]))


@cache
def past_a_bare_wall():
    """The camera turns to a wall 0.8 m away, passes along it, and turns back."""

    def path(seconds):
        poses = driving(seconds, y=-1.2, weave=0.0)
        yaws = -90 * np.clip(np.minimum(seconds - 0.2, 5.6 - seconds) / 1.5, 0, 1)
        return poses @ np.array([mounting(yaw, 0, height=0.9) for yaw in yaws])

    return record(build(right=BARE), 88, path, np.eye(4))


def test_along_a_bare_wall_it_is_lost_and_saves_no_guess():
    run = past_a_bare_wall()
    with Slam() as slam:
        states = [slam.track(frame).state for frame in run.frames]
        saved = slam.snapshot(main_trajectory)
    assert states[5] == "tracking" and set(states[35:55]) == {"lost"}
    stamps = [frame.stamp_ns for frame in run.frames]
    true = run.truth[np.searchsorted(stamps, saved.stamps_ns)]
    errors = (true[0] @ se3.inverse(saved.poses[0]) @ saved.poses - true)[:, :3, 3]
    assert np.linalg.norm(errors, axis=1).max() < 0.2


def test_wheels_carry_it_along_the_wall_and_the_covariance_grows():
    run = past_a_bare_wall()
    poses = run.truth.copy()
    poses[:, 0, 3] *= 1.02
    tracked = Tracked(replace(run, hints=[Hints(odom_from_camera=pose) for pose in poses]))
    sigmas = tracked.sigmas()
    assert tracked.has_pose.all() and tracked.errors().max() < 0.08
    assert sigmas[55] > 1.3 * sigmas[35] > 4 * sigmas[2]
    assert (tracked.errors()[:60] < 3 * sigmas[:60] + 1e-9).all()


def test_the_covariance_matches_the_errors_over_a_second():
    tracked = Tracked(record(plain_hall(), 60))
    found = np.array([each.map_from_camera for each in tracked.estimates])
    steps = [(se3.inverse(each[:-15]) @ each[15:])[:, :3, 3] for each in (found, tracked.truth)]
    errors, sigmas = np.linalg.norm(steps[0] - steps[1], axis=1), tracked.sigmas()[15:]
    assert (errors < 3 * sigmas).mean() >= 0.9 and np.median(sigmas) < 5 * np.median(errors)


def test_slipping_wheels_are_outvoted_and_named():
    stuck = record(plain_hall(), 50, lambda seconds: driving(np.minimum(seconds, 1.5)))
    spinning = replace(stuck, truth=driving(np.arange(50) / 15) @ mounting()).with_wheels()
    tracked = Tracked(replace(stuck, hints=spinning.hints))
    assert tracked.has_pose.all() and tracked.errors().max() < 0.03
    assert "Outside odometry disagrees" in tracked.warnings
    assert tracked.sigmas()[-1] > 2 * tracked.sigmas()[20]


def test_tiles_under_a_vignette_do_not_hold_the_pose_back():
    path = partial(driving, speed=0.8, y=-1.3, weave=0.0)
    run = record(build(paint=Paint("tiles", metres=2.4)), 30, path, mounting(-60, -15))
    rows, columns = np.indices((120, 160))
    vignette = (1 - ((rows - 60) ** 2 + (columns - 80) ** 2) / 150**2)[..., None]
    tracked = Tracked(run.altered(lambda f: replace(f, color=(f.color * vignette).astype("u1"))))
    assert tracked.has_pose.all() and tracked.errors().max() < 0.05


def swaying(seconds):
    states = np.zeros((len(seconds), 5))
    states[:, 0], states[:, 1] = 0.4 * seconds, 0.15 * np.sin(2.5 * seconds)
    states[:, 3], states[:, 4] = 0.3 * np.sin(2 * seconds), 0.1 * np.sin(3 * seconds)
    return paths.body_poses(states)


def with_imu(run, path):
    hints = imu_hints(run.frames, lambda seconds: path(seconds) @ mounting(), CAMERA_FROM_IMU)
    return replace(run, hints=hints)


def test_an_imu_carries_odom_through_darkness():
    run = with_imu(record(plain_hall(), 70, swaying), swaying)
    dark = [black(f) if 45 <= index < 60 else f for index, f in enumerate(run.frames)]
    tracked = Tracked(replace(run, frames=dark))
    assert not tracked.has_pose[45:60].any() and tracked.has_pose[62:].all()
    assert tracked.errors("odom_from_camera").max() < 0.1  # of 0.5 m in the dark
    assert not tracked.warnings and len(tracked.sent(TrackedFrame)) >= 53
    assert tracked.sent(Keyframe)[2].node.inertial is not None


def test_with_an_imu_a_blurred_half_turn_in_half_a_second_stays_tracked():
    def path(seconds):
        states = np.zeros((len(seconds), 5))
        states[:, 0] = 2 + 0.2 * seconds
        states[:, 3] = np.pi * (1 - np.cos(np.pi * np.clip((seconds - 0.6) / 0.5, 0, 1))) / 2
        return paths.body_poses(states)

    # The shutter is open for 16 ms.
    instants = [
        record(plain_hall(), 42, lambda s, lag=lag: path(s + lag), stride=1)
        for lag in np.linspace(-0.008, 0.008, 7)
    ]
    colors = np.mean([[frame.color for frame in each.frames] for each in instants], axis=0)
    blurred = [
        replace(f, color=c.astype("u1")) for f, c in zip(instants[3].frames, colors, strict=True)
    ]
    tracked = Tracked(with_imu(replace(instants[3], frames=blurred), path))
    first, last = (tracked.estimates[index].map_from_camera for index in (0, -1))
    assert tracked.has_pose.all() and tracked.errors().max() < 0.05
    true = se3.inverse(tracked.truth[0]) @ tracked.truth[-1]
    assert se3.angle(se3.inverse(true) @ se3.inverse(first) @ last) < np.radians(2)


def test_an_imu_that_is_mounted_wrongly_is_outvoted_and_named():
    run = with_imu(record(plain_hall(), 45, swaying), swaying)
    hints = [Hints(imu=replace(each.imu, camera_from_imu=np.eye(4))) for each in run.hints]
    tracked = Tracked(replace(run, hints=hints))
    assert tracked.has_pose.all() and tracked.errors().max() < 0.03
    assert "The IMU disagrees" in tracked.warnings


def test_hints_of_the_wrong_shape_are_refused_and_those_not_finite_passed_over():
    with pytest.raises(InputError, match="odom_from_camera"):
        Hints(odom_from_camera=np.eye(3))
    with pytest.raises(InputError, match="accelerations"):
        ImuReadings([1, 2], np.zeros((2, 3)), np.zeros((3, 3)))
    assert Hints(odom_from_camera=np.full((4, 4), np.nan)).odom_from_camera is None
