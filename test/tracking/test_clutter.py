"""What moves, or rides with the camera, stays out of the pose and out of the keyframes."""

from dataclasses import replace
from functools import cache, partial

import cv2
import numpy as np
import pytest
from hall import Tracked, build, driving, plain_hall, record
from short_walk import frames, room

from splat_slam_ros import Hints
from splat_slam_ros.core.messages import Keyframe
from splat_slam_ros.synth import figures
from splat_slam_ros.synth.shapes import Paint

LOUD = Paint("spines", metres=0.6)
standing = partial(driving, speed=0.0)


def with_figure(corners, speed, count, path, **options):
    walk = figures.along(corners, speed, **options)
    return record(build(figures.figure(walk, LOUD, LOUD)), count, path)


@cache
def drive():
    return record(plain_hall(), 45)


@pytest.mark.parametrize("wheels", [False, True], ids=["alone", "wheels"])
@pytest.mark.parametrize("start", [0.9, 0.1], ids=["enters", "is there first"])
def test_a_figure_that_crosses_does_not_drag_a_still_robot(start, wheels):
    run = with_figure([(0.9, start), (0.9, -1.0)], 0.35, 70, standing)
    tracked = Tracked(run.with_wheels() if wheels else run)
    assert tracked.has_pose.mean() >= 0.9 and tracked.errors().max() < 0.04


@pytest.mark.parametrize("wheels", [False, True], ids=["alone", "wheels"])
def test_a_figure_that_walks_ahead_is_left_out_of_the_pose_and_the_keyframes(wheels):
    run = with_figure([(1.2, 1.0), (1.7, 0.1), (6.0, 0.1)], 0.6, 75, driving)
    empty = record(plain_hall(), 75)
    tracked = Tracked(run.with_wheels() if wheels else run)
    assert tracked.has_pose.mean() >= 0.9 and tracked.errors().max() < 0.05
    halls = {frame.stamp_ns: frame.depth for frame in empty.frames}
    keyframes = [each.frame for each in tracked.sent(Keyframe)][4:]
    assert len(keyframes) > 4
    for frame in keyframes:
        person = (frame.depth > 0) & (frame.depth < halls[frame.stamp_ns] - 0.2)
        assert person.mean() > 0.05  # its depth stays, for `obstacles`
        assert frame.ignored[person].mean() > 0.9
        assert frame.ignored[~person].mean() < 0.35  # its outline, and the floor round its feet


def test_a_still_scene_has_nothing_ignored_and_no_warning():
    tracked = Tracked(drive())
    assert all(each.frame.ignored is None for each in tracked.sent(Keyframe))
    assert not tracked.warnings


@pytest.mark.parametrize("wheels", [False, True], ids=["alone", "wheels"])
def test_a_projectors_dots_do_not_hold_the_pose(wheels):
    points = (np.random.default_rng(0).random((120, 160)) < 0.03).astype(np.float32)
    dots = 300 * cv2.GaussianBlur(points, (0, 0), 0.6)

    def infrared(frame):
        gray = 50 + 0.3 * frame.color.mean(axis=2) + dots
        return replace(frame, color=cv2.cvtColor(cv2.convertScaleAbs(gray), cv2.COLOR_GRAY2RGB))

    run = drive().altered(infrared)
    tracked = Tracked(run.with_wheels() if wheels else run)
    assert tracked.has_pose.all() and tracked.errors().max() < 0.05
    assert "projector's dots" in tracked.warnings
    mapped = tracked.sent(Keyframe)[0].frame.color[..., 0]
    assert mapped[points > 0].mean() - mapped.mean() < 10


@pytest.mark.parametrize("patterned", [True, False], ids=["patterned", "plain"])
def test_the_robots_deck_needs_no_mask(patterned):
    def with_deck(frame):
        color, depth = frame.color.copy(), frame.depth.copy()
        color[85:] = frames()[30].color[40:75] if patterned else 90
        depth[85:] = np.linspace(0.45, 0.3, 35)[:, None]
        return replace(frame, color=color, depth=depth)

    run = drive()
    if patterned:
        run = replace(run, frames=frames(), truth=room().poses, hints=[Hints()] * 60)
    tracked = Tracked(run.altered(with_deck))
    assert tracked.has_pose.all() and tracked.errors().max() < 0.02
    for keyframe in tracked.sent(Keyframe)[2:]:
        ignored = keyframe.frame.ignored
        assert ignored[85:].mean() > 0.95 and ignored[:75].mean() < 0.05


def test_dirt_on_the_lens_is_left_out_of_the_keyframes():
    dirt = np.zeros((120, 160), np.uint8)
    for centre in ((25, 30), (130, 95), (135, 25)):
        cv2.circle(dirt, centre, 4, 1, -1)
    clear = 1 - 0.95 * cv2.GaussianBlur(dirt.astype(np.float32), (0, 0), 1)[..., None]
    run = replace(drive(), frames=frames(), truth=room().poses, hints=[Hints()] * 60)
    tracked = Tracked(run.altered(lambda f: replace(f, color=(f.color * clear).astype(np.uint8))))
    ignored = tracked.sent(Keyframe)[-1].frame.ignored
    assert tracked.errors().max() < 0.02
    assert ignored[dirt > 0].mean() > 0.6 and ignored.mean() < 0.1
