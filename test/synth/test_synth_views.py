"""The generator's pictures, against closed forms and against Embree."""

import cv2
import numpy as np
import pytest

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.pinhole import pixel_rays, project
from splat_slam_ros.synth import generate
from splat_slam_ros.synth.lighting import Atmosphere
from splat_slam_ros.synth.recording import RGBD_CAMERA, GeneratedRecording
from splat_slam_ros.synth.shapes import Builder, Paint
from splat_slam_ros.synth.world import World

FACING_NORTH = se3.exp(np.array([0, 0, 0, 0, 0, np.pi / 2])) @ se3.BODY_FROM_OPTICAL


def wall(distance, yaw=0.0):
    builder = Builder()
    builder.lamp((1, 1, 1), 2.0, 0.1)
    builder.at(0, distance, yaw=yaw).panel((-40, 40), 0, (-40, 40), Paint("bricks"))
    return World(builder, 0, Atmosphere(texel=2.0))


def noisy_depth(world):
    return GeneratedRecording(world, RGBD_CAMERA, FACING_NORTH[None], 0, clean=False)[0].depth


def test_depth_of_a_slanted_wall_that_passes_the_camera():
    camera = Camera(101, 77, 90.0, 95.0, 41.3, 45.0)
    depth = wall(2.0, yaw=30).view(camera, FACING_NORTH).depth
    expected = 2.0 / (1 - np.tan(np.radians(30)) * pixel_rays(camera)[..., 0])
    np.testing.assert_allclose(depth, expected, rtol=1e-5)


@pytest.mark.parametrize("scene", ["room", "warehouse"])
def test_depth_is_what_embree_finds(scene):
    recording = generate(scene, clean=True, size=(320, 240))
    for index in (0, 70, 140, 210):
        pose = recording.poses[index]
        rays = pixel_rays(recording.camera).reshape(-1, 3) @ pose[:3, :3].T
        expected = recording.world.tracer.ranges(pose[:3, 3], rays)
        assert np.mean(np.abs(recording[index].depth.ravel() - expected) < 1e-4) > 0.999


def test_a_point_has_the_same_colour_from_another_pose():
    recording = generate("room", clean=True)
    first, second = recording[0], recording[10]
    points = (pixel_rays(first.camera) * first.depth[..., None]).reshape(-1, 3)
    points = se3.transform_points(se3.inverse(recording.poses[10]) @ recording.poses[0], points)
    pixels, inside = project(first.camera, points)
    pixels = pixels.reshape(480, 640, 2)
    color = cv2.remap(second.color, pixels, None, cv2.INTER_LINEAR)
    depth = cv2.remap(second.depth, pixels, None, cv2.INTER_LINEAR).ravel()
    seen = inside & (np.abs(depth - points[:, 2]) < 0.01)
    errors = np.abs(color.astype(int) - first.color).mean(axis=2).ravel()[seen]
    assert seen.mean() > 0.5
    assert np.median(errors) < 1 and errors.mean() < 2.5


def test_fine_texture_is_averaged_and_not_aliased():
    world, small = wall(2.0), RGBD_CAMERA.resized(40, 30)
    fine = world.view(RGBD_CAMERA, FACING_NORTH).color
    averaged = cv2.resize(fine, (40, 30), interpolation=cv2.INTER_AREA).astype(float)
    aliased = np.abs(fine[8::16, 8::16] - averaged).mean()
    assert np.abs(world.view(small, FACING_NORTH).color - averaged).mean() < 0.35 * aliased


@pytest.mark.parametrize("distance", [1.0, 3.0])
def test_depth_noise_is_quantised_correlated_and_grows_with_the_square(distance):
    depth = noisy_depth(wall(distance))
    error = depth - distance
    assert error.std() == pytest.approx(0.0014 * distance**2, rel=0.15)
    assert abs(error.mean()) < 0.05 * error.std()
    assert len(np.unique(depth)) < 8
    assert np.corrcoef(error[:, 1:].ravel(), error[:, :-1].ravel())[0, 1] > 0.6


def test_holes_lie_at_edges_and_only_in_noisy_depth():
    noisy, clean = generate("room")[0].depth, generate("room", clean=True)[0].depth
    near_edge = cv2.morphologyEx(clean, cv2.MORPH_GRADIENT, np.ones((9, 9))) > 0.05
    assert clean.min() > 0.5
    assert 0.005 < np.mean(noisy == 0) < 0.1
    assert near_edge[noisy == 0].mean() > 0.9


def test_a_grazed_wall_gives_no_depth():
    assert np.mean(noisy_depth(wall(2.0, yaw=86))[:, 300:325] > 0) < 0.1


def test_frames_depend_on_the_seed_and_not_on_the_order_or_the_count():
    short, long = (generate("room", frames=frames, size=(64, 48)) for frames in (5, 50))
    assert np.array_equal(list(short)[4].color, long[4].color)
    assert np.array_equal(short[4].depth, long[4].depth)
    assert not np.array_equal(generate("room", seed=1, size=(64, 48))[4].color, long[4].color)
