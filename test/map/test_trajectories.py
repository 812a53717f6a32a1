"""The frames between two keyframes share out what the graph corrects between those."""

from dataclasses import replace

import numpy as np
import pytest
from sample_maps import wall_map

from splat_slam_ros import Config
from splat_slam_ros.core import se3
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.map.trajectories import main_trajectory

LIFT = se3.make_pose(np.eye(3), np.array([0, 0, 0.04]))


def lift_keyframes(atlas, keyframes):
    old = atlas.poses.as_correction()
    poses = old.map_from_keyframe.copy()
    poses[keyframes] = LIFT @ poses[keyframes]
    atlas.correct(replace(old, version=old.version + 1, map_from_keyframe=poses))


def heights(atlas):
    return main_trajectory(atlas).poses[:, 2, 3]


def test_a_correction_is_spread_up_to_the_keyframe_that_it_moves():
    atlas = wall_map(frames=7)
    before = heights(atlas)
    lift_keyframes(atlas, [1])
    assert heights(atlas) - before == pytest.approx([0, 0.01, 0.02, 0.03, 0.04, 0.04, 0.04])


def test_a_jump_of_the_live_pose_does_not_pass_for_drift(tmp_path):
    atlas = wall_map(frames=7)
    before = heights(atlas)
    lift_keyframes(atlas, [0, 1])
    atlas.frames[4:] = [
        replace(frame, live_map_from_camera=LIFT @ frame.live_map_from_camera, correction=1)
        for frame in atlas.frames[4:]
    ]
    save_map(atlas, Config(), tmp_path)
    for each in (atlas, load_session(tmp_path).atlas):
        assert heights(each) - before == pytest.approx([0.04] * 7)
