"""Anchors: their encoding, their learning, and their life in a map."""

from dataclasses import replace

import glossy
import numpy as np
import pytest
import small_room
from sample_maps import CAMERA, add_keyframe, facing_wall, shifted, wall_frame, wall_splats
from scipy.spatial import KDTree

from splat_slam_ros import Config
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.anchors.anchor_map import AnchorMap
from splat_slam_ros.mapping.anchors.learning import gradients
from splat_slam_ros.mapping.anchors.saved import (
    DECODER,
    anchors_name,
    forget_anchors,
    saved_keyframes,
)
from splat_slam_ros.mapping.losses import target_of
from splat_slam_ros.mapping.refinement.refine import refine
from splat_slam_ros.render.layout import COLOR, LOG_SCALE, PARAMETERS, POSITION, ROW
from splat_slam_ros.render.options import QUICK, LossWeights
from splat_slam_ros.settings.loader import load_config

ANCHORS = load_config(overrides=["map.representation=anchors"])
LOSS = LossWeights()


def anchored_walls(*walls):
    """Each is the splats of one keyframe, and all keyframes see the same."""
    active_map = ActiveMap(ANCHORS, Atlas())
    anchors = AnchorMap(active_map)
    for key, splats in enumerate(walls):
        add_keyframe(active_map.atlas, wall_frame(key + 1, facing_wall()), facing_wall())
        anchors.add(splats, key)
    return active_map, anchors


def baked(atlas):
    return atlas.splats.params[atlas.splats.rows()][:, :PARAMETERS]


def train(active_map, anchors, steps):
    target = target_of(
        active_map.view(0), active_map.atlas.poses[0], active_map.atlas.exposures[0], LOSS
    )
    losses = []
    for _ in range(steps):
        rows = active_map.active_rows(0)
        result = anchors.step(0, rows, target, LOSS, 1.0)
        anchors.prune(0, rows, result.contribution, target, thin=True)
        losses.append(result.loss)
    anchors.bake()
    return losses


def test_new_anchors_decode_to_their_seeds_in_fewer_bytes():
    seeds = wall_splats()
    atlas = anchored_walls(seeds)[0].atlas
    splats = baked(atlas)
    gaps, nearest = KDTree(splats[:, POSITION]).query(seeds[:, POSITION])
    assert len(splats) == len(seeds) and gaps.max() < 1e-5
    for columns in (COLOR, LOG_SCALE):
        assert np.abs(splats[nearest][:, columns] - seeds[:, columns]).max() < 1e-5
    assert len(atlas.extras[anchors_name(0)]) < seeds.nbytes / 2


def test_the_gradient_is_that_of_the_loss(monkeypatch):
    monkeypatch.setattr("splat_slam_ros.mapping.anchors.learning.TRAINING", QUICK)
    active_map, splats, nothing = (
        anchored_walls(wall_splats())[0],
        wall_splats(),
        np.zeros((0, ROW)),
    )
    target = target_of(active_map.view(0), facing_wall(), active_map.atlas.exposures[0], LOSS)
    splats[:, COLOR] += 0.1
    first, gradient = gradients(active_map.renderer, splats, nothing, target, LOSS)
    splats[:, COLOR] += 0.002
    change = gradients(active_map.renderer, splats, nothing, target, LOSS)[0].loss - first.loss
    pixels = CAMERA.width * CAMERA.height
    assert 0.002 * gradient[:, COLOR].sum() / pixels == pytest.approx(change, rel=0.02)


def test_anchors_and_decoder_learn_and_grow():
    seeds = wall_splats()
    seeds[:, COLOR], seeds[:, 0] = 0.5, seeds[:, 0] + 0.03
    active_map, anchors = anchored_walls(seeds[(np.abs(seeds[:, 1:3]) < (1.25, 0.95)).all(axis=1)])
    decoder, count = active_map.atlas.extras[DECODER], active_map.atlas.splat_count
    losses = train(active_map, anchors, 50)
    assert losses[-1] < losses[0] / 5
    assert np.median(baked(active_map.atlas)[:, 0]) == pytest.approx(2, abs=0.01)
    assert active_map.atlas.extras[DECODER] != decoder
    assert active_map.atlas.splat_count > count


def test_anchors_follow_a_correction():
    active_map, anchors = anchored_walls(wall_splats())
    old = active_map.atlas.poses.as_correction()
    moved = shifted(x=0.5) @ old.map_from_keyframe
    active_map.atlas.correct(replace(old, version=1, map_from_keyframe=moved))
    train(active_map, anchors, 1)
    assert np.abs(baked(active_map.atlas)[:, 0] - 2.5).max() < 0.01


def test_what_is_removed_from_the_map_does_not_come_back():
    active_map, anchors = anchored_walls(wall_splats())
    store = active_map.atlas.splats
    store.remove(store.rows()[baked(active_map.atlas)[:, 1] > 0.5])
    add_keyframe(active_map.atlas, wall_frame(2, facing_wall()), facing_wall())
    anchors.add(wall_splats()[:0], 1)
    train(active_map, anchors, 1)
    assert 0.45 < baked(active_map.atlas)[:, 1].max() < 0.52


def test_a_bake_does_not_undo_a_refinement():
    active_map, anchors = anchored_walls(wall_splats())
    refine(active_map.atlas, ANCHORS, steps=3)
    refined = baked(active_map.atlas)
    train(active_map, anchors, 1)
    assert np.array_equal(baked(active_map.atlas), refined)


def test_distillation_leaves_one_wall_halfway_between_both():
    old, new = wall_splats(), wall_splats()
    old[:, COLOR], new[:, COLOR], old[:, 0], new[:, 0] = 0.4, 0.6, 1.98, 2.02
    active_map, anchors = anchored_walls(old, new)
    active_map.activity.keyframes = lambda around: np.array([True, True, False])
    anchors.merge_loop([1], np.array([False, True, False]))
    drawn = active_map.render(1, active_map.active_rows(1))
    assert drawn.color.mean() / drawn.opacity.mean() == pytest.approx(0.5, abs=0.025)
    assert np.median(drawn.depth) == pytest.approx(2, abs=0.008)
    middle = [(np.abs(p[:, 1:3]) < 0.7).all(axis=1).sum() for p in (baked(active_map.atlas), old)]
    assert middle[0] == pytest.approx(middle[1], rel=0.1)


def test_on_gloss_saved_anchors_beat_plain_splats_because_they_are_decoded(tmp_path):
    frames, steps = glossy.glossy_frames(), {"steps_per_frame": 2}
    plain, anchors = (
        glossy.mapped(frames, Config(map={"representation": kind}, mapping=steps), tmp_path / kind)
        for kind in ("splats", "anchors")
    )
    decoded = glossy.held_out_psnr(frames, anchors)
    assert decoded > glossy.held_out_psnr(frames, plain) + 0.5
    forget_anchors(anchors.extras)
    assert glossy.held_out_psnr(frames, anchors) < decoded - 1


def test_anchors_keep_within_the_memory_limit_and_come_back():
    active_map, megabytes = ActiveMap(ANCHORS, Atlas()), 10
    atlas, anchors = active_map.atlas, AnchorMap(active_map, megabytes)
    atlas.limit_memory(megabytes)
    for key in range(12):
        add_keyframe(atlas, wall_frame(key + 1, facing_wall()), facing_wall())
        anchors.add(wall_splats(), key)
        anchors.bake()
    assert sum(map(len, atlas.extras.values())) > 2 * atlas.extras.byte_limit
    assert atlas.extras.bytes_in_memory + anchors._groups.bytes_in_memory < 0.12e6 * megabytes
    rows = atlas.splats.rows()
    first, last = (
        atlas.decode(rows[atlas.splats.state["keyframe"][rows] == key], CAMERA, facing_wall())
        for key in (0, 11)
    )
    assert len(first) and np.abs(first - last).max() < 0.005


def test_saved_anchors_decode_to_the_saved_splats_and_go_on(tmp_path):
    first = small_room.mapped(ANCHORS, tmp_path / "first", slice(16))
    before, count = baked(first), len(first.poses)
    assert saved_keyframes(first.extras) == list(range(count))
    AnchorMap(ActiveMap(ANCHORS, first))._bake_one(count - 1)
    gaps, nearest = KDTree(baked(first)[:, POSITION]).query(before[:, POSITION])
    assert gaps.max() < 1e-3
    assert np.quantile(np.abs(baked(first)[nearest] - before), 0.999) < 0.02

    both = small_room.mapped(ANCHORS, tmp_path / "both", slice(10, None), tmp_path / "first")
    assert len(saved_keyframes(both.extras)) == len(both.poses) > count
    refine(both, Config(), steps=1)
    assert not both.extras


@pytest.mark.parametrize("name", [DECODER, anchors_name(0)])
def test_cut_off_anchors_are_refused(name):
    active_map, _ = anchored_walls(wall_splats())
    active_map.atlas.extras[name] = active_map.atlas.extras[name][:-1]
    with pytest.raises(InputError):
        AnchorMap(active_map)
