"""The presets, and the parts of the papers that they are made of."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import small_room
from sample_maps import CAMERA, add_keyframe, facing_wall, wall_frame, wall_map

from splat_slam_ros import Config
from splat_slam_ros.core import se3
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.plain_splats import PlainSplats
from splat_slam_ros.mapping.silhouette import outside_silhouette
from splat_slam_ros.mapping.training import Trainer
from splat_slam_ros.mapping.view_choice import ViewChoice
from splat_slam_ros.render.layout import LOG_SCALE
from splat_slam_ros.sensors.normals import depth_normals
from splat_slam_ros.sensors.rgbd.views import RgbdViewMaker
from splat_slam_ros.settings.loader import load_config, preset_names
from splat_slam_ros.settings.mapping import MappingSettings


def test_there_is_a_preset_for_each_paper():
    assert preset_names() == ["2dgs-slam", "loopsplat", "manhattan", "splatam", "vpgs"]


@pytest.mark.parametrize("preset", preset_names())
def test_each_preset_tracks_and_maps(preset, tmp_path):
    atlas = small_room.mapped(load_config(preset=preset), tmp_path)
    assert small_room.worst_position_error(atlas) < 0.02
    assert small_room.held_out_psnr(atlas) > 25
    scales = atlas.splats.params[atlas.splats.rows()][:, LOG_SCALE]
    assert (np.mean(scales[:, 0] == scales[:, 1]) > 0.95) == (preset == "splatam")


def test_only_anchors_import_torch():
    program = (
        "import sys; from splat_slam_ros import Slam;"
        "import splat_slam_ros.mapping.refinement.refine;"
        "Slam().close(); sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_normals_are_a_slanted_walls_and_none_at_an_edge():
    pose = facing_wall() @ se3.exp(np.array([0, 0, 0, 0.3, -0.4, 0]))
    view = RgbdViewMaker(Config().input)(wall_frame(1, pose))
    view.depth[:, 60:] /= 2
    normals = depth_normals(view)
    assert np.abs(normals[5:-5, 5:50] + pose[0, :3]).max() < 1e-3
    assert not normals[:, 58:62].any()


def test_the_silhouette_rule_seeds_gaps_and_what_stands_far_in_front():
    active_map = ActiveMap(Config(), wall_map())
    view, drawn = active_map.view(0), active_map.render(0, active_map.active_rows(0))
    depth = drawn.depth + np.float32(0.002)
    depth[:10] -= 0.3
    depth[10:15] -= 0.05
    depth[15:20] += 0.3
    drawn.opacity[50:] = 0.3
    wanted = outside_silhouette(replace(view, depth=depth), drawn)
    assert wanted[:10].all() and wanted[50:].all() and not wanted[10:50].any()


def test_views_are_chosen_by_overlap_and_by_age():
    atlas = wall_map(frames=1)
    for key, y in enumerate([5, 0.1, -0.2, 0.3, -4, 0.4, -0.5, 0.6, 0.7, 1.9], 1):
        add_keyframe(atlas, wall_frame(key, facing_wall(y), CAMERA), facing_wall(y))
    active_map, keyframes = ActiveMap(Config(), atlas), list(atlas.poses.nodes)
    chosen = ViewChoice(active_map, MappingSettings(views="overlap")).narrowed(keyframes, 0)
    assert sorted(chosen) == [0, 2, 3, 4, 6, 7, 8, 9]
    choice = ViewChoice(active_map, MappingSettings(views="active", newest_share=0.4))
    newest = [choice.narrowed(keyframes, 0) == [10] for _ in range(1000)]
    assert np.mean(newest) == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("share", [0.0, 0.25])
def test_inactive_keyframes_get_their_share_of_the_steps(share):
    active_map = ActiveMap(Config(), wall_map())
    active_map.activity.keyframes = lambda around: np.arange(len(active_map.atlas.poses) + 1) == 1
    settings = MappingSettings(inactive_share=share)
    trainer = Trainer(active_map, settings, PlainSplats(active_map, settings))
    assert np.mean([trainer.choose(1) != 1 for _ in range(400)]) == pytest.approx(share, abs=0.06)
