"""Tracking through the rasterizer, with its masks and its restart."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from short_walk import errors, frames, room

from splat_slam_ros import Config
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure, Keyframe, MapUpdate
from splat_slam_ros.mapping.mapper import Mapper
from splat_slam_ros.render.layout import POSITION, ROTATION
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.gradient import Descent, align_by_gradient
from splat_slam_ros.sensors.rgbd.odometer import RgbdOdometer
from splat_slam_ros.sensors.rgbd.views import RgbdViewMaker
from splat_slam_ros.tracking.descent import GradientTracker
from splat_slam_ros.tracking.tracker import Tracker

GRADIENT = Config(tracking={"method": "gradient"})
ASIDE = se3.exp(np.array([0.04, -0.03, 0.02, 0.02, 0.03, 0.02]))


def after_one_keyframe(config):
    """A tracker that has seen the first frame, and a mapper that has learnt it."""
    tracker, mapper = Tracker(config), Mapper(config)
    sent = tracker.step(frames()[0]).messages
    mapper.step([each for each in sent if isinstance(each, Keyframe)], 30)
    tracker.receive([mapper.map_update()])
    return tracker, mapper


@cache
def splats():
    atlas = after_one_keyframe(Config())[1].atlas
    return atlas.splats.params[atlas.splats.rows()], atlas.poses[0]


def descended(frame, params=None, start=ASIDE, **options):
    own, pose = splats()
    params, view = own if params is None else params, RgbdViewMaker(Config().input)(frame)
    return align_by_gradient(
        Renderer("cpu", 1),
        params,
        np.arange(len(params)),
        view,
        pose @ start,
        Exposure(),
        Descent(**options),
    )


def miss(found):
    return se3.distance(se3.inverse(splats()[1]) @ found.map_from_camera)


def test_it_converges_from_five_centimetres_and_two_degrees_under_another_exposure():
    frame = frames()[0]
    found = descended(replace(frame, color=(0.8 * frame.color).astype(np.uint8)))
    assert miss(found) < 0.004
    assert found.exposure.gain == pytest.approx(0.8, abs=0.05)


def test_the_inlier_mask_leaves_out_what_the_map_lacks():
    frame = frames()[0]
    color, depth = frame.color.copy(), frame.depth.copy()
    color[:, :45], depth[:, :45] = np.roll(color, 2, axis=1)[:, :45], 0.4
    blocked = replace(frame, color=color, depth=depth)
    masked, plain = (descended(blocked, start=np.eye(4), inlier_mask=on) for on in (True, False))
    assert miss(masked) < 0.008 and miss(plain) > 0.02


def test_surfaces_that_face_away_are_left_out():
    """The left of the map is the back of something else, 5 cm off."""
    params, pose = splats()[0].copy(), splats()[1]
    left = se3.transform_points(se3.inverse(pose), params[:, POSITION])[:, 0] < 0
    params[left, POSITION] -= 0.05 * pose[:3, 2]
    assert miss(descended(frames()[0], params)) > 0.02
    params[left, ROTATION] = se3.quaternion_product(params[left, ROTATION], np.array([0, 1, 0, 0]))
    assert miss(descended(frames()[0], params)) < 0.01


def test_the_pose_owes_nothing_to_the_dense_alignment(monkeypatch):
    tracker, align = after_one_keyframe(GRADIENT)[0], RgbdOdometer.align

    def misaligned(*arguments):
        aligned = align(*arguments)
        return replace(aligned, reference_from_camera=aligned.reference_from_camera @ ASIDE)

    monkeypatch.setattr(RgbdOdometer, "align", misaligned)
    found = [tracker.step(frame).estimate.map_from_camera for frame in frames()[1:6]]
    assert errors([splats()[1], *found], room().poses[:6]).max() < 0.008


def test_poses_do_not_move_with_the_splats_that_their_keyframe_sees_too(monkeypatch):
    def moved():
        tracker, mapper = after_one_keyframe(GRADIENT)
        before = tracker.step(frames()[1]).messages[-1]
        store = mapper.atlas.splats
        store.params[:, POSITION] += 0.006
        update = MapUpdate(store.export(store.blocks, mapper.atlas.poses, inferred=False))
        again = replace(frames()[1], stamp_ns=frames()[2].stamp_ns)
        after = tracker.step(again, [update]).messages[-1]
        return [
            se3.distance(getattr(after, pose) - getattr(before, pose))
            for pose in ("live_map_from_camera", "keyframe_from_camera")
        ]

    assert max(moved()) < 0.002
    monkeypatch.setattr(GradientTracker, "note_keyframe", lambda *_: None)
    assert min(moved()) > 0.008


def miss_after(step, **tracking):
    tracker = after_one_keyframe(Config(tracking=tracking))[0]
    true = [*room().poses[:3], room().poses[2] @ se3.exp(np.array(step))]
    chosen = [*frames()[1:3], room().frame_at(true[-1], 3)]
    found = [tracker.step(frame).estimate.map_from_camera for frame in chosen]
    return np.inf if found[-1] is None else errors([splats()[1], *found], true)[-1]


def test_a_failed_descent_starts_again_from_icp():
    turn = [0.03, 0, 0, 0, 0.25, 0]
    assert miss_after(turn, method="gradient", icp_restart=True) < 0.015
    assert miss_after(turn, method="gradient") > 0.05


def test_a_failed_alignment_starts_again_from_icp(monkeypatch):
    monkeypatch.setattr("splat_slam_ros.sensors.rgbd.odometer.motion_from_corners", lambda *_: None)
    lunge = [0, 0, 0.35, 0, 0, 0]
    assert miss_after(lunge, icp_restart=True) < 0.01 and miss_after(lunge) > 0.1
