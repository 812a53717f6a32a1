"""Lenses and rolling shutters, against OpenCV's projection and the scene generator."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from short_walk import room

from splat_slam_ros import Camera, Config, Frame
from splat_slam_ros.core import se3
from splat_slam_ros.core.lens import covering_pinhole, distort
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.sensors.rgbd.views import RgbdViewMaker


@pytest.mark.parametrize("lens", [(0.26, -0.95, -0.005, 0.003, 1.16), (-0.2, 0.05, 0, 0)])
def test_distorting_and_undistorting_keep_each_ray(lens):
    camera = Camera(320, 240, 260, 258, 162, 125, lens)
    rays = distort(np.array(pixel_rays(covering_pinhole(camera))), camera)
    chosen = rays[5::10, 5::10].reshape(-1, 3).astype(float)
    pixels, _ = cv2.projectPoints(chosen, np.zeros(3), np.zeros(3), camera.matrix, np.array(lens))
    grid = np.stack(np.meshgrid(np.arange(5, 320, 10), np.arange(5, 240, 10)), axis=-1)
    assert np.abs(pixels.reshape(grid.shape) - grid).max() < 0.15

    frame = Frame(0, np.zeros((240, 320, 3), np.uint8), 2 + rays[..., 0], camera)
    view = RgbdViewMaker(Config().input, 160 * 120)(frame)
    assert view.valid.mean() > 0.8
    assert np.abs(view.depth - 2 - pixel_rays(view.camera)[..., 0])[view.valid].max() < 0.003


def test_a_rolling_shutter_is_undone():
    clean = type(room())(room().world, room().camera, room().poses, 0, clean=True)
    velocity, readout, pose = np.array([0.5, 0, 0, 0.3, 2.0, 0]), 0.03, room().poses[0]
    true = clean.frame_at(pose, 0)
    color, depth = true.color.copy(), true.depth.copy()
    for top in range(0, 120, 6):
        late = clean.frame_at(pose @ se3.exp(velocity * readout * ((top + 3) / 120 - 0.5)), 0)
        color[top : top + 6], depth[top : top + 6] = late.color[top:][:6], late.depth[top:][:6]
    skewed, make_view = replace(true, color=color, depth=depth), RgbdViewMaker(Config().input)

    def misfit(readout):
        view, inner = make_view(skewed, velocity, readout), np.s_[5:-5, 8:-8]
        colors = np.abs(view.color.astype(int) - true.color)[inner].mean()
        return np.array([colors, np.median(np.abs(view.depth - true.depth)[inner])])

    assert (misfit(readout) < 0.5 * misfit(0.0)).all()


def test_ignored_pixels_are_neither_valid_nor_measured():
    frame = room()[0]
    ignored = np.zeros(frame.depth.shape, bool)
    ignored[:, :60] = True
    view = RgbdViewMaker(Config().input, 80 * 60)(replace(frame, ignored=ignored))
    assert not view.valid[:, :30].any() and not view.depth[:, :30].any()
    assert view.valid[:, 30:].all() and view.depth[:, 30:].any()
