"""Frames follow a frame, and a render of the splats gives that frame its place."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from short_walk import errors, frames, room

from splat_slam_ros import Camera, Config, Frame
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.mapping import seeding
from splat_slam_ros.render.layout import PARAMETERS, ROW
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.alignment import Pyramid, align
from splat_slam_ros.sensors.odometer import AlignedFrame
from splat_slam_ros.sensors.rgbd.odometer import RgbdOdometer
from splat_slam_ros.sensors.view import View, view_from_rendering
from splat_slam_ros.tracking.tracker import Tracker

CAMERA = Camera(160, 120, 130.0, 130.0, 79.5, 59.5)
ASIDE = se3.exp(np.array([0.02, 0, 0, 0, 0.01, 0]))


def pattern(seed, cells=(40, 30)):
    noise = np.random.default_rng(seed).uniform(40, 215, cells[::-1]).astype(np.float32)
    return cv2.resize(noise, (160, 120))[..., None].repeat(3, axis=2)


def renewed(frame, rendered):
    odometer = RgbdOdometer(Config())
    view, drawn = (odometer.view(each, np.zeros(6), 0.0) for each in (frame, rendered))
    return view, *odometer.renew(AlignedFrame.on_itself(view, Exposure()), drawn)


def test_the_render_places_the_frame_and_the_frame_is_the_reference():
    rendered = room().frame_at(room().poses[0] @ se3.inverse(ASIDE), 0)
    view, aligned, pull = renewed(frames()[0], rendered)
    assert_allclose(pull, ASIDE, atol=0.004)
    assert_array_equal(aligned.reference.view.depth, view.depth)
    assert_allclose(aligned.reference.view.color, view.color, atol=4)


def test_a_render_does_not_move_the_frame_along_a_free_direction():
    def bare_wall(seed, distance):
        grain = np.random.default_rng(seed).integers(145, 156, (120, 160, 3), dtype=np.uint8)
        return Frame(0, grain, np.full((120, 160), distance, np.float32), CAMERA)

    pull = renewed(bare_wall(0, 1.5), bare_wall(1, 1.52))[2]
    assert_allclose(pull[:3, 3], (0, 0, 0.02), atol=5e-4)


def test_it_keeps_its_place_while_a_reflection_slowly_changes(monkeypatch):
    angles = np.linspace(0, 0.6 * np.pi, 20)
    looks = [
        128 + 0.9 * (np.cos(angle) * (pattern(0) - 128) + np.sin(angle) * (pattern(1) - 128))
        for angle in angles
    ]
    still = [
        replace(frames()[0], stamp_ns=frame.stamp_ns, color=look.astype(np.uint8))
        for frame, look in zip(frames(), looks, strict=False)
    ]

    def estimates():
        tracker = Tracker(Config())
        return [tracker.step(frame, may_map=frame is still[0]).estimate for frame in still]

    found = [estimate.map_from_camera for estimate in estimates()]
    assert errors(found, [np.eye(4)] * len(found)).max() < 0.01
    monkeypatch.setattr(RgbdOdometer, "_by_last_frame", lambda *_: None)
    assert estimates()[-1].state == "lost"


@pytest.mark.parametrize("slope", [(0.6, 0), (0, -0.8)])
def test_new_splats_on_a_slope_show_its_pattern_in_the_right_place(slope, monkeypatch):
    depth = (2 / (pixel_rays(CAMERA) @ (*slope, 1))).astype(np.float32)
    view = View(CAMERA, pattern(2).astype(np.uint8), depth, depth > 0)

    def pixels_off():
        params = seeding.seeds(view, view.valid, np.eye(4), Exposure())
        params = np.pad(params, ((0, 0), (0, ROW - PARAMETERS)))
        drawn = Renderer("cpu").render(params, np.arange(len(params)), CAMERA, np.eye(4))
        found = align(Pyramid(view_from_rendering(CAMERA, drawn)), Pyramid(view), np.eye(4))
        middle = se3.transform_points(found.reference_from_moving, np.array([0.0, 0, 2]))
        return CAMERA.fx * abs(middle[:2] @ np.sign(slope)) / middle[2]

    assert pixels_off() < 0.2
    monkeypatch.setattr(seeding, "_OVERLAP", 0.0)
    assert pixels_off() > 0.5
