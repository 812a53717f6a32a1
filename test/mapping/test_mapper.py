"""The mapper alone, on keyframes with exact poses."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from short_walk import frames, room

from splat_slam_ros import Config
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import (
    Constraint,
    Exposure,
    Hello,
    Keyframe,
    KeyframeNode,
    Mode,
    PastKeyframe,
    Resume,
)
from splat_slam_ros.map.activity import Activity
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.mapping.mapper import Mapper
from splat_slam_ros.render.layout import POSITION
from splat_slam_ros.tracking.local_map import LocalMap


def keyframes(indices):
    made, poses = [], room().poses
    for number, index in enumerate(indices):
        step = se3.inverse(poses[indices[number - 1]]) @ poses[index]
        edge = Constraint(number - 1, number, step, np.eye(6), "odometry") if number else None
        node = KeyframeNode(number, frames()[index].stamp_ns, 0, 0, poses[index], edge, Exposure())
        made.append(Keyframe(node, frames()[index]))
    return made


def mapped(indices, steps=0):
    mapper = Mapper(Config())
    mapper.step(keyframes(indices), steps)
    return mapper


def drawn(mapper, index):
    store, frame, pose = mapper.atlas.splats, frames()[index], room().poses[index]
    return mapper.active_map.renderer.render(store.params, store.rows(), frame.camera, pose)


def color_error(mapper, index):
    image, frame = drawn(mapper, index), frames()[index]
    return np.abs(255 * image.color - frame.color)[frame.depth > 0].mean()


def test_seeds_alone_cover_the_surface_at_its_depth():
    image, depth = drawn(mapped([0]), 0), frames()[0].depth
    assert (image.opacity[depth > 0] > 0.8).mean() > 0.95
    assert np.median(np.abs(image.depth - depth)[depth > 0]) < 0.02


def test_what_is_mapped_already_is_not_seeded_again():
    assert mapped([0, 1]).atlas.splat_count < 1.2 * mapped([0]).atlas.splat_count


def test_steps_improve_a_view_that_they_never_saw():
    assert color_error(mapped([0, 10, 20], 40), 15) < 0.7 * color_error(mapped([0, 10, 20]), 15)


def test_it_learns_a_keyframes_exposure():
    first, second = keyframes([0, 2])
    darker = replace(second.frame, color=(0.85 * second.frame.color).astype(np.uint8))
    mapper = Mapper(Config())
    mapper.step([first, replace(second, frame=darker)], 80)
    exposure = mapper.atlas.exposures[1]
    assert exposure.gain * 0.5 + exposure.offset == pytest.approx(0.85 * 0.5, abs=0.015)


def test_it_comes_to_rest_and_takes_a_repeated_keyframe_once():
    mapper = mapped([0], 200)
    count = mapper.atlas.splat_count
    mapper.step(keyframes([0]), 5)
    assert mapper.settled and mapper.atlas.splat_count == count


def test_localising_leaves_the_splats_alone():
    mapper = mapped([0])
    before = mapper.atlas.splats.params.copy()
    mapper.step([Mode(localize=True)], 5)
    mapper.finish()
    assert np.array_equal(mapper.atlas.splats.params, before)


def test_blocks_that_cross_a_correction_land_in_the_right_place():
    mapper, copy = mapped([0]), LocalMap(Config())
    update, correction = mapper.map_update(), mapper.atlas.poses.as_correction()
    shift = se3.exp(np.array([1.0, 2.0, 0, 0, 0, 0.5]))
    moved = replace(correction, version=1, map_from_keyframe=shift @ correction.map_from_keyframe)
    copy.poses.add(mapper.atlas.poses.nodes[0])
    copy.correct(moved)
    copy.update(update)
    mapper.step([moved], 0)
    blocks, own = sorted(copy.store.blocks), mapper.atlas.splats
    measured = own.rows(blocks)[own.state["inferred"][own.rows(blocks)] == 0]
    assert len(copy.store) == len(measured) > 0.99 * len(own)
    assert_allclose(
        copy.store.params[copy.store.rows(blocks), POSITION],
        own.params[measured, POSITION],
        atol=1e-5,
    )


def test_a_late_worker_is_told_all_that_it_missed():
    answer = mapped([0, 10]).step([Hello("loop_closure")], 0)
    assert [type(message) for message in answer] == [Resume, PastKeyframe, PastKeyframe]
    assert np.array_equal(answer[2].frame.color, frames()[10].color)


def test_old_keyframes_go_inactive_until_a_loop_brings_them_back():
    poses = KeyframePoses()
    activity = Activity(poses)
    for keyframe in keyframes(range(40)):
        poses.add(keyframe.node)
    assert np.flatnonzero(activity.keyframes(39)).tolist() == list(range(27, 40))
    loop = Constraint(0, 39, np.eye(4), np.eye(6), "loop")
    poses.apply(replace(poses.as_correction(), version=1, constraints=(loop,)))
    assert np.flatnonzero(activity.keyframes(39)).tolist() == [*range(12), *range(27, 40)]
