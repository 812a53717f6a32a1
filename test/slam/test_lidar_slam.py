"""The three workers together, with a LiDAR."""

import json
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from lidar_worlds import between, scan, street, tunnel

from splat_slam_ros import Config, Slam, SplatMap, open_source
from splat_slam_ros.cli.main import main
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Keyframe
from splat_slam_ros.core.trajectory import Trajectory, read_trajectory
from splat_slam_ros.evaluation.trajectory_error import trajectory_error
from splat_slam_ros.io.datasets.poses import read_matrices
from splat_slam_ros.sensors.lidar.scan_matcher import ScanMatcher
from splat_slam_ros.tracking.tracker import Tracker

DRIVE = range(40, 76, 2)
QUICK = Config(mapping={"steps_per_frame": 0.2})


@cache
def frame(index):
    return street()[index]


def splat_slam(*arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    assert end.value.code == 0


def tracked_motion(frames):
    """By the tracker alone, with the keyframes that it made."""
    tracker = Tracker(Config())
    outputs = [tracker.step(each) for each in frames]
    first, *_, last = (output.estimate.map_from_camera for output in outputs)
    keyframes = [m for output in outputs for m in output.messages if isinstance(m, Keyframe)]
    return se3.inverse(first) @ last, keyframes


def misses(folder, poses):
    """How far poses in the saved map, by frame, are from the truth."""
    origin = read_trajectory(folder / "trajectory.txt").poses[0]
    return [
        se3.distance(se3.inverse(origin @ between(street(), DRIVE[0], index)) @ pose)
        for index, pose in poses.items()
    ]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    with Slam(QUICK) as slam:
        for index in DRIVE:
            slam.track(frame(index))
        slam.save(folder)
    return folder


def test_the_kitti_clip_is_tracked_and_rendered(kitti_clip, tmp_path):
    splat_slam("run", kitti_clip, "--out", tmp_path / "map")
    assert json.loads((tmp_path / "map/report.json").read_text())["tracked"] == 12
    file = tmp_path / "map/trajectory.txt"
    found, reference = read_trajectory(file), read_matrices(kitti_clip / "kiss_icp_poses.txt")
    reference = Trajectory.from_poses(found.stamps_ns, reference)
    assert trajectory_error(found, reference).ate_rmse_m < 0.25
    # In the images, the end of a lane mark comes 6.8 m nearer. The reference says 6.1 m.
    assert se3.distance(se3.inverse(found.poses[0]) @ found.poses[-1]) == pytest.approx(
        6.8, abs=0.3
    )

    # The frame after the last keyframe. Later ones mostly show how far the traffic has moved on.
    (tmp_path / "pose.txt").write_text(file.read_text().splitlines()[-3])
    splat_slam(
        "render", tmp_path / "map", "--poses", tmp_path / "pose.txt", "--out", tmp_path / "r"
    )
    drawn = cv2.imread(str(tmp_path / f"r/{found.spellings[-3]}.png"))[..., ::-1]
    (last,) = open_source(kitti_clip, start=9, max_frames=1)
    hit = last.depth > 0
    assert np.corrcoef(drawn[hit].ravel(), last.color[hit].ravel())[0, 1] > 0.8


def test_the_map_shows_the_street_from_a_new_place(saved):
    trajectory = read_trajectory(saved / "trajectory.txt")
    assert max(misses(saved, dict(zip(DRIVE, trajectory.poses, strict=True)))) < 0.05
    pose = trajectory.poses[0] @ between(street(), DRIVE[0], 61)
    drawn, seen = SplatMap.load(saved).render(frame(61).camera, pose), frame(61)
    hit = (seen.depth > 0) & (seen.depth < 30)
    exact = street().world.view(seen.camera, street().poses[61]).depth
    assert np.median(np.abs(drawn.depth[hit] / exact[hit].clip(1) - 1)) < 0.015
    assert np.abs(drawn.color * 255 - seen.color)[hit].mean() < 12


def test_localising_does_not_drift_with_the_scans(saved, monkeypatch):
    """Each scan's motion is made 3 cm too high, which adds up to half a metre."""
    measure, accept = ScanMatcher.measure, ScanMatcher.accept
    slip = se3.exp(np.array([0, -0.03, 0, 0, 0, 0]))

    def slipping(*arguments):
        found = measure(*arguments)
        return replace(found, last_from_camera=found.last_from_camera @ slip)

    def unaware(self, scan, step, seconds):
        accept(self, scan, step @ se3.inverse(slip) if seconds else step, seconds)

    monkeypatch.setattr(ScanMatcher, "measure", slipping)
    monkeypatch.setattr(ScanMatcher, "accept", unaware)
    monkeypatch.setattr("splat_slam_ros.slam._CLOSER_LAG", 0)  # the drive is too short to wait
    with Slam(QUICK, session=saved, localize=True) as slam:
        estimates = [slam.track(frame(index)) for index in DRIVE]
    assert misses(saved, {DRIVE[-1]: estimates[-1].map_from_camera})[0] < 0.25
    odometry = se3.inverse(estimates[0].odom_from_camera) @ estimates[-1].odom_from_camera
    assert se3.distance(se3.inverse(odometry) @ between(street(), DRIVE[0], DRIVE[-1])) > 0.45


def test_tracking_comes_back_after_missing_scans_and_after_a_jump(saved):
    indices = [*DRIVE[:5], None, *DRIVE[6:12], *DRIVE[:6]]
    with Slam(QUICK, session=saved, localize=True) as slam:
        poses = []
        for tick, index in enumerate(indices):
            seen = frame(index or 50)
            seen = (
                seen if index else replace(seen, scan=replace(seen.scan, points=np.zeros((0, 3))))
            )
            poses.append(slam.track(replace(seen, stamp_ns=tick * 200_000_000)).map_from_camera)
    assert [poses[tick] is None for tick in (4, 5, 11, 12, 17)] == [False, True, False, True, False]
    for index, pose in zip(indices, poses, strict=True):
        assert pose is None or misses(saved, {index: pose})[0] < 0.05


def test_the_scans_carry_the_pose_at_night():
    night = [replace(frame(index), color=0 * frame(index).color) for index in DRIVE[:6]]
    motion, _ = tracked_motion(night)
    assert se3.distance(se3.inverse(motion) @ between(street(), DRIVE[0], DRIVE[5])) < 0.02


def test_the_images_carry_the_pose_along_a_tunnel():
    motion, _ = tracked_motion(tunnel()[index] for index in range(12))
    np.testing.assert_allclose(motion[:3, 3], between(tunnel(), 0, 11)[:3, 3], atol=0.1)


def test_a_keyframe_carries_a_straight_and_smaller_scan():
    def swept(index):
        velocity = se3.log(between(street(), index - 1, index + 1)) / 0.2
        return replace(frame(index), scan=scan(street(), index, velocity))

    _, keyframes = tracked_motion(map(swept, DRIVE[:6]))
    kept = keyframes[-1].frame.scan
    index = next(i for i in DRIVE if frame(i).stamp_ns == keyframes[-1].node.stamp_ns)
    assert kept.times is None and len(kept.points) < 0.7 * len(frame(index).scan.points)
    pose = street().poses[index] @ kept.camera_from_lidar
    along = street().world.tracer.ranges(pose[:3, 3], kept.points @ pose[:3, :3].T)
    assert np.quantile(np.abs(along - 1), 0.9) < 0.01
