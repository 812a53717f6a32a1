"""Layouts that people's own scripts and well-known data sets have."""

import numpy as np
import pytest
import tiny_recordings as tiny
from tiny_recordings import CAMERA, COUNT, NOMINAL_STAMPS, assert_frames, matrix_text, save

from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io import open_source
from splat_slam_ros.io.ground_truth import read_ground_truth


def opened(folder):
    return open_source(folder, intrinsics=CAMERA, depth_scale=1000)


def save_series(folder, name, image):
    for index in range(COUNT):
        save(folder / name.format(i=index), image(index))


@pytest.mark.parametrize(
    ("color", "depth"),
    [
        ("rgb_png/{i}.png", "depth_png/{i}.png"),
        ("Farbe/{i}.bmp", "Tiefe/{i}.tiff"),
        ("b/{i}.png", "a/{i}.png"),
        ("depth/{i}.png", "rgb/{i}.png"),
        ("c{i}.png", "d{i}.png"),
        ("{i}.bmp", "{i}.png"),
        ("{i}.png", "range/{i}.png"),
    ],
)
def test_colour_and_depth_are_told_by_their_content(tmp_path, color, depth):
    source = opened(tiny.save_images(tmp_path, color, depth))
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert source.warnings == []


@pytest.mark.parametrize("gap", ["/", "_"])
def test_other_images_beside_them_are_passed_over(tmp_path, gap):
    tiny.save_images(tmp_path, f"cam{gap}{{i}}.png", f"z{gap}{{i}}.png")
    save_series(tmp_path, f"ir{gap}{{i}}.png", lambda i: tiny.millimetres(i + 1))
    save_series(tmp_path, f"depth_colormap{gap}{{i}}.png", lambda i: tiny.color(i + 1))
    save_series(tmp_path, f"mono{gap}{{i}}.png", lambda i: tiny.color(i)[..., 0])
    source = opened(tmp_path)
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert "taken as colour, and not mono" in source.warnings[0]


def test_two_sets_that_could_both_be_depth_are_named(tmp_path):
    tiny.save_images(tmp_path, "rgb/{i}.png", "depth_a/{i}.png")
    save_series(tmp_path, "depth_b/{i}.png", lambda i: tiny.millimetres(i + 1))
    with pytest.raises(InputError, match="2 sets of depth images: depth_a/, depth_b/"):
        opened(tmp_path)
    (tmp_path / "depth_a").rename(tmp_path / "depth_aligned")
    assert_frames(opened(tmp_path), stamps=NOMINAL_STAMPS)


@pytest.mark.parametrize("names", [("rgb/{i}.png", "depth/{i}.png"), ("c{i}.png", "d{i}.png")])
def test_a_loose_pair_does_not_hide_the_recordings_below_it(tmp_path, names):
    save(tmp_path / "color.png", tiny.color(0))
    save(tmp_path / "depth.png", tiny.millimetres(0))
    assert len(opened(tmp_path)) == 1
    tiny.save_images(tmp_path / "a", *names)
    assert_frames(opened(tmp_path), stamps=NOMINAL_STAMPS)
    for name in "bcd":
        tiny.save_images(tmp_path / name, *names)
    with pytest.raises(InputError, match="4 recordings: a, b, c, d"):
        opened(tmp_path)


def test_many_loose_images_are_the_recording(tmp_path):
    tiny.save_images(tmp_path, "color_{i}.png", "depth_{i}.png")
    tiny.save_tum(tmp_path / "old")
    source = opened(tmp_path)
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert "and not old below it" in source.warnings[0]


def test_tartanair(tmp_path):
    for index in range(2):
        save(tmp_path / f"image_left/{index:06d}_left.png", np.zeros((480, 640, 3), np.uint8))
        save(tmp_path / f"depth_left/{index:06d}_left_depth.npy", np.full((480, 640), 2.5, "f4"))
    # Level and facing north; then 1 m east, 2 m up and facing east.
    turned = [0, 1, -2, 0, 0, 0.5**0.5, 0.5**0.5]
    save(tmp_path / "pose_left.txt", matrix_text([[0, 0, 0, 0, 0, 0, 1], turned]))
    frames = list(open_source(tmp_path))
    assert frames[1].camera == Camera(640, 480, 320, 320, 320, 240)
    assert np.allclose(frames[1].depth, 2.5)
    truth = read_ground_truth(tmp_path).trajectory
    assert truth.stamps_ns.tolist() == [frame.stamp_ns for frame in frames]
    step = np.linalg.inv(truth.poses[0]) @ truth.poses[1]
    assert np.allclose(step[:3, 3], [1, -2, 0]) and np.allclose(step[:3, 2], [1, 0, 0])
    assert np.allclose(truth.poses[0][:3, 1], [0, 0, -1])
