"""Mistakes in a robot's set-up are named, and put right where the data allows."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hall import Tracked, mounting, plain_hall, record
from short_walk import black, frames

from splat_slam_ros import Slam
from splat_slam_ros.map.trajectories import main_trajectory


def test_a_tilted_mounting_is_corrected_reported_and_saved(tmp_path, caplog):
    run = record(plain_hall(), 45).with_wheels((mounting(), mounting(pitch=-4, roll=2)))
    with Slam() as slam:
        estimates = [slam.track(*each) for each in zip(run.frames, run.hints, strict=True)]
        slam.save(tmp_path)
        saved = slam.snapshot(main_trajectory).poses
    assert np.abs(saved[:, 2] - run.truth[:, 2]).max() < 0.02
    assert np.abs(estimates[-1].map_from_camera[2] - run.truth[-1, 2]).max() < 0.02
    assert "mounting is tilted by 6." in caplog.text
    tilt = json.loads(next(tmp_path.rglob("session.json")).read_text())["calibration"][
        "mounting_tilt"
    ]
    assert np.degrees(np.linalg.norm(tilt)) == pytest.approx(6.3, abs=0.4)


def test_a_right_mounting_stays_as_it_is():
    tracked = Tracked(record(plain_hall(), 45).with_wheels())
    assert tracked.tracker.calibration.mounting_tilt == (0, 0, 0) and not tracked.warnings


@pytest.mark.parametrize("roll", [0, 90, 180])
def test_a_rolled_camera_without_tf_is_named(roll, caplog):
    with Slam() as slam:
        for frame in record(plain_hall(), 45, mount=mounting(roll=roll), stride=4).frames:
            slam.track(frame)
    assert ("on its side" in caplog.text) == (roll != 0)


def test_a_run_that_loses_most_frames_says_so_and_why(tmp_path):
    with Slam() as slam:
        for index, frame in enumerate(frames()[:20]):
            slam.track(frame if index < 5 else replace(black(frame), color=frame.color))
        slam.save(tmp_path)
    (warning,) = json.loads((tmp_path / "report.json").read_text())["warnings"]
    assert "15 of 20" in warning and "too little depth" in warning
