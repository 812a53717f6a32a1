"""Refinement, as a function and as a command."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest
import small_room
from cli.command_line import splat_slam
from sample_maps import (
    CAMERA,
    add_keyframe,
    add_splats,
    contents,
    facing_wall,
    shifted,
    wall_frame,
    wall_map,
    wall_splats,
)

from splat_slam_ros import Config
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.map.trajectories import main_trajectory
from splat_slam_ros.mapping.refinement import refine as refinement
from splat_slam_ros.mapping.refinement.path import adopt
from splat_slam_ros.mapping.refinement.refine import refine
from splat_slam_ros.render.layout import LOG_SCALE, LOGIT_OPACITY


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    small_room.mapped(Config(), folder)
    return folder


def test_frames_that_were_never_mapped_look_better(room):
    atlas = load_session(room).atlas
    before, painted = (small_room.held_out_psnr(atlas, painted=each) for each in (False, True))
    assert refine(atlas, Config(), steps=150).steps == 150
    assert small_room.held_out_psnr(atlas, painted=True) > painted + 0.5
    assert small_room.held_out_psnr(atlas) > before + 1
    assert small_room.worst_position_error(atlas) < 0.02


def test_a_wrong_pose_and_exposure_are_put_right(room):
    atlas = load_session(room).atlas
    good, gain = se3.inverse(atlas.poses[1]) @ atlas.poses[2], atlas.exposures[2].gain
    wrong = atlas.poses[2] @ se3.exp(np.array([0, 0, 0, 0, 0.008, 0]))
    adopt(atlas, {2: wrong}, {2: replace(atlas.exposures[2], gain=1.08 * gain)})
    refine(atlas, Config(), steps=150)
    assert se3.angle(se3.inverse(atlas.poses[1] @ good) @ atlas.poses[2]) < 0.004
    assert atlas.exposures[2].gain / atlas.exposures[1].gain == pytest.approx(1, abs=0.04)


def test_a_map_that_pages_is_refined_too(room):
    atlas = load_session(room).atlas
    before = small_room.held_out_psnr(atlas)
    atlas.splats.row_limit = 0.9 * atlas.splat_count
    atlas.splats.trim()
    assert atlas.splats.paged.splat_count
    refine(atlas, Config(), steps=60)
    assert atlas.splats.rows_in_use <= atlas.splats.row_limit
    atlas.limit_memory(100)
    assert small_room.held_out_psnr(atlas) > before


def test_steps_are_repeatable():
    first, second = wall_map(), wall_map()
    for atlas in (first, second):
        refine(atlas, Config(), steps=20)
    assert contents(first) == contents(second) != contents(wall_map())


def test_what_has_colour_but_no_depth_is_filled_in():
    atlas, splats, frame = Atlas(), wall_splats(), wall_frame(1, facing_wall())
    frame.depth[20:42, 26:50], frame.color[20:42, 26:50] = 0, (200, 30, 30)
    add_keyframe(atlas, frame, facing_wall())
    add_splats(atlas, splats[(np.abs(splats[:, 1:3]) > 0.35).any(axis=1)], 0)
    assert MapRenderer(atlas).render(CAMERA, facing_wall()).depth[31, 38] == 0
    refine(atlas, Config(), steps=20)
    drawn = MapRenderer(atlas).render(CAMERA, facing_wall(), 1)
    assert 255 * drawn.color[31, 38] == pytest.approx((200, 30, 30), abs=12)
    assert drawn.depth[31, 38] == pytest.approx(2, abs=0.1)


def test_faint_splats_go():
    atlas, haze = wall_map(), wall_splats(0.5)
    haze[:, 0], haze[:, LOGIT_OPACITY] = 1.0, -7
    add_splats(atlas, haze, 0)
    refine(atlas, Config(), steps=30)
    assert atlas.splats.params[atlas.splats.rows(), 0].min() > 1.8


def test_no_splat_is_left_metres_long():
    atlas, streak = wall_map(), wall_splats()[:1]
    streak[:, LOG_SCALE] = np.log([10, 0.05])
    add_splats(atlas, streak, 0)
    refine(atlas, Config(), steps=5)
    assert np.exp(atlas.splats.params[atlas.splats.rows(), LOG_SCALE]).max() < 0.6


def test_frames_and_edges_follow_the_refined_keyframes():
    atlas = wall_map(frames=9)
    before = [atlas.map_from_camera(frame) for frame in atlas.frames]
    for _ in range(2):
        adopt(atlas, {1: shifted(z=0.04) @ before[4]}, {1: Exposure(1.2, 0.0)})
        after = main_trajectory(atlas).poses
        lifts = [new[2, 3] - old[2, 3] for old, new in zip(before, after, strict=True)]
        assert lifts == pytest.approx([0, 0.01, 0.02, 0.03, 0.04, 0.03, 0.02, 0.01, 0])
        assert atlas.frames[2].exposure.gain == pytest.approx(1.1)
    edge = atlas.poses.nodes[1].odometry
    assert atlas.poses[0] @ edge.first_from_second == pytest.approx(atlas.poses[1])


def test_ctrl_c_keeps_the_gains(tmp_path, monkeypatch):
    atlas = wall_map()
    atlas.splats.params[:, 10:13] += 0.1
    save_map(atlas, Config(), tmp_path)
    files = {name: (tmp_path / name).read_bytes() for name in ("map.ply", "live.txt")}

    def interrupted(*arguments, stop, on_progress):
        def show(progress):
            on_progress(progress)
            if progress.steps == 30:
                signal.raise_signal(signal.SIGINT)

        return refine(*arguments, stop=stop, on_progress=show)

    monkeypatch.setattr(refinement, "refine", interrupted)
    assert "dB" in splat_slam("refine", tmp_path, "--seconds", 10_000, expect=130)
    saved, truth = load_session(tmp_path).atlas, wall_frame(0, facing_wall())
    drawn = MapRenderer(saved).render(CAMERA, saved.poses[0], saved.frames[0].stamp_ns)
    assert np.abs(drawn.color - truth.color / 255).mean() < 0.03
    assert (tmp_path / "map.ply").read_bytes() != files["map.ply"]
    assert (tmp_path / "live.txt").read_bytes() == files["live.txt"]


def test_it_ends_by_itself_and_keeps_the_runs_counts(tmp_path):
    save_map(wall_map(), Config(), tmp_path)
    assert "steps" in splat_slam("refine", tmp_path, "--seconds", 0.3)
    assert json.loads((tmp_path / "report.json").read_text())["tracked"] == 12


@pytest.mark.parametrize("seconds", ["0", "-1", "nan", "inf"])
def test_an_impossible_time_is_refused(tmp_path, seconds):
    assert "--seconds" in splat_slam("refine", tmp_path, "--seconds", seconds, expect=2)


def test_a_missing_or_empty_map_is_refused(tmp_path):
    assert "no saved map" in splat_slam("refine", tmp_path, expect=2)
    save_map(Atlas(), Config(), tmp_path)
    assert "empty" in splat_slam("refine", tmp_path, expect=2)
