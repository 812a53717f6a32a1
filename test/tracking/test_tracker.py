"""The tracker alone: with no mapper, it aligns frames to its own keyframes."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from short_walk import black, errors, frames, room

from splat_slam_ros import Camera, Config, Frame
from splat_slam_ros.core import se3
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.messages import Keyframe, Mode, PlaceQuery, TrackedFrame
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.tracking.tracker import Tracker


def track(chosen, config=None, hints=None):
    tracker = Tracker(config or Config())
    hints = hints or [Hints()] * len(chosen)
    return [tracker.step(frame, (), hint) for frame, hint in zip(chosen, hints, strict=True)]


def poses(outputs):
    return [output.estimate.map_from_camera for output in outputs]


def sent(outputs, kind):
    return [each for output in outputs for each in output.messages if isinstance(each, kind)]


def blank_wall(index):
    camera = Camera(160, 120, 130, 130, 79.5, 59.5)
    color, depth = np.full((120, 160, 3), 150, np.uint8), np.full((120, 160), 1.5, np.float32)
    return Frame(10**9 + index * 33_000_000, color, depth, camera)


def test_it_follows_the_camera_and_makes_a_few_keyframes():
    outputs = track(frames())
    assert errors(poses(outputs), room().poses).max() < 0.02
    assert 3 <= len(sent(outputs, Keyframe)) <= 15
    assert len(sent(outputs, TrackedFrame)) == len(frames())


def test_the_first_pose_is_already_upright_and_above_the_floor():
    first, true = poses(track(frames()[:1]))[0], room().poses[0]
    assert_allclose(first[2], true[2], atol=0.04)


def test_corners_carry_it_over_a_sudden_turn(monkeypatch):
    turned = room().poses[2] @ se3.exp(np.array([0.03, 0, 0, 0, 0.25, 0]))
    chosen = [*frames()[:3], room().frame_at(turned, 3)]
    assert errors(poses(track(chosen)), [*room().poses[:3], turned]).max() < 0.01
    monkeypatch.setattr("splat_slam_ros.sensors.rgbd.odometer.motion_from_corners", lambda *_: None)
    assert track(chosen)[3].estimate.state == "lost"


def test_it_estimates_a_change_of_exposure():
    darker = replace(frames()[1], color=(0.7 * frames()[1].color).astype(np.uint8))
    outputs = track([frames()[0], darker])
    assert sent(outputs, TrackedFrame)[1].exposure.gain == pytest.approx(0.7, abs=0.05)


def test_a_covered_lens_is_reported_at_once_and_adds_nothing():
    outputs = track([*frames()[:10], *map(black, frames()[10:13]), *frames()[13:16]])
    assert [o.estimate.state for o in outputs[9:14]] == ["tracking", *["lost"] * 3, "tracking"]
    assert not any(output.messages for output in outputs[10:13])
    assert outputs[11].estimate.map_from_camera is None
    assert outputs[11].estimate.covariance[0, 0] > 1
    assert_allclose(outputs[12].estimate.odom_from_camera, outputs[9].estimate.odom_from_camera)
    assert errors(poses(outputs[:1] + outputs[15:]), room().poses[[0, 15]]).max() < 0.01


def test_another_place_is_not_taken_for_the_same():
    elsewhere = room().poses[5] @ se3.exp(np.array([0, 0, 0, 0, 2.5, 0]))
    outputs = track([*frames()[:5], *(room().frame_at(elsewhere, i) for i in range(5, 12))])
    assert {output.estimate.state for output in outputs[5:]} == {"lost"}
    assert sent(outputs[5:], PlaceQuery) and not sent(outputs[5:], Keyframe)


def test_it_waits_for_a_first_usable_frame():
    outputs = track([black(frames()[0]), frames()[1]])
    assert [output.estimate.state for output in outputs] == ["waiting", "tracking"]


def test_the_covariance_shows_what_a_blank_wall_leaves_free():
    deviation = np.sqrt(np.diag(track([blank_wall(0), blank_wall(1)])[1].estimate.covariance))
    assert deviation[2] < 0.002 and deviation[:2].min() > 0.02


def test_outside_odometry_carries_it_along_a_blank_wall():
    truth = [se3.exp(np.array([0.02 * index, 0, 0, 0, 0, 0])) for index in range(20)]
    hints = [Hints(odom_from_camera=pose) for pose in truth]
    outputs = track([blank_wall(index) for index in range(20)], hints=hints)
    assert errors(poses(outputs), truth).max() < 0.005


def test_outside_odometry_bridges_darkness_into_a_place_not_yet_mapped():
    chosen = [*frames()[:3], *map(black, frames()[3:52]), *frames()[52:]]
    outputs = track(chosen, hints=[Hints(odom_from_camera=pose) for pose in room().poses])
    assert outputs[30].estimate.state == "lost" and outputs[55].estimate.state == "tracking"
    assert errors(poses(outputs[:1] + outputs[-1:]), room().poses[[0, -1]]).max() < 0.02


def test_a_gyroscope_carries_it_through_a_turn_that_the_image_cannot_show():
    truth = [se3.exp(np.array([0, 0, 0, 0, 0, 0.03 * index])) for index in range(10)]
    hints = [Hints(orientation=pose[:3, :3]) for pose in truth]
    found = poses(track([blank_wall(index) for index in range(10)], hints=hints))
    assert se3.angle(se3.inverse(found[0]) @ found[-1]) == pytest.approx(0.27, abs=0.01)


def test_planar_motion_keeps_height_and_tilt():
    found = np.array(poses(track(frames()[:6], Config(tracking={"planar": True}))))
    assert_allclose(found[:, 2], np.tile(found[0, 2], (6, 1)), atol=1e-9)
    assert se3.distance(se3.inverse(found[0]) @ found[-1]) > 0.005


def test_a_correction_moves_the_pose_in_the_map_but_not_in_odom():
    tracker, known = Tracker(Config()), KeyframePoses()
    before = tracker.step(frames()[0])
    known.add(sent([before], Keyframe)[0].node)
    shift, correction = se3.exp(np.array([1.0, 0, 0, 0, 0, 0])), known.as_correction()
    moved = replace(correction, version=1, map_from_keyframe=shift @ correction.map_from_keyframe)
    after = tracker.step(frames()[1], [moved]).estimate
    assert_allclose(after.map_from_camera, shift @ after.odom_from_camera, atol=1e-6)
    assert_allclose(after.odom_from_camera, before.estimate.odom_from_camera, atol=0.05)


def test_paused_it_ignores_frames():
    tracker = Tracker(Config())
    output = tracker.step(frames()[0], [Mode(paused=True)])
    assert output.estimate.state == "paused" and not output.messages
    assert tracker.step(frames()[1], [Mode()]).estimate.state == "tracking"


def test_it_goes_on_when_the_size_changes_and_time_runs_backwards():
    frame = frames()[3]
    larger = Frame(
        frames()[0].stamp_ns - 10**8,
        cv2.resize(frame.color, (240, 180)),
        cv2.resize(frame.depth, (240, 180), interpolation=cv2.INTER_NEAREST_EXACT),
        frame.camera.resized(240, 180),
    )
    outputs = track([*frames()[:3], larger, frames()[4]])
    assert errors(poses(outputs), room().poses[:5]).max() < 0.01


def test_a_mask_hides_the_robots_own_body(tmp_path):
    def with_body(frame):
        color, depth = frame.color.copy(), frame.depth.copy()
        color[50:], depth[50:] = frames()[0].color[50:], frames()[0].depth[50:] / 3
        return replace(frame, color=color, depth=depth)

    mask = np.full((120, 160), 255, np.uint8)
    mask[50:] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    chosen, truth = [with_body(frame) for frame in frames()[:20]], room().poses[:20]
    masked = track(chosen, Config(input={"mask": str(tmp_path / "mask.png")}))
    assert errors(poses(masked), truth).max() < 0.02
    assert all(each.frame.ignored is None for each in sent(masked, Keyframe))
    # With no mask given, the body is found.
    assert errors(poses(track(chosen)), truth).max() < 0.02


def test_a_mask_that_is_no_image_is_refused(tmp_path):
    (tmp_path / "mask.png").write_text("no image")
    with pytest.raises(InputError, match="mask"):
        track(frames()[:1], Config(input={"mask": str(tmp_path / "mask.png")}))
