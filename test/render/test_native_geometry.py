"""The rest of the extension, called directly. It needs only NumPy, so it also runs under QEMU."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splat_slam_ros import _native
from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera

CAMERA = Camera(83, 61, 70.0, 72.0, 40.0, 31.0)
PIXELS = np.mgrid[: CAMERA.height, : CAMERA.width][::-1].astype(np.float32)  # x, then y
TWIST = np.array([0.02, -0.015, 0.02, 0.01, 0.015, -0.02])
STILL = [0.0] * 6


def corner_of_a_room(pose):
    """Colour, depth and validity of three patterned walls."""
    pixels = np.dstack([*PIXELS, np.ones_like(PIXELS[0])])
    rays = pixels @ np.linalg.inv(CAMERA.matrix).T @ pose[:3, :3].T
    walls = np.array([[0.5, 0.2, 1.0], [-0.5, 0.2, 1.0], [0.0, -0.5, 1.0]])
    depth = ((2 - walls @ pose[:3, 3]) / (rays @ walls.T)).min(axis=2)
    points = pose[:3, 3] + rays * depth[..., None]
    grey = 128 + 50 * np.sin(7 * points[..., :2]).sum(axis=2, keepdims=True)
    color = np.tile(grey.round().astype(np.uint8), 3)
    return color, depth.astype(np.float32), np.ones(depth.shape, bool)


def aligned(reference, moving, camera=CAMERA):
    pose, information = np.eye(4), np.zeros((6, 6))
    pyramids = [_native.Pyramid(camera, *images) for images in (reference, moving)]
    verdict = _native.align(*pyramids, pose, information, 1.0, 0.0, 0.25, 0.02, 8)
    return pose, information, verdict


def resampled(depth, sources=PIXELS, lag=STILL, size=PIXELS.shape[1:], color=None):
    """The depth, or the colour if one is given."""
    result, colors = np.empty(size, np.float32), np.empty((*size, 3), np.uint8)
    given = colors.copy() if color is None else color
    _native.resample_depth(depth, CAMERA, sources, 0.1, 10.0, lag, STILL, result, given, colors)
    return result if color is None else colors


def test_alignment_finds_a_known_motion():
    pose, information, _ = aligned(corner_of_a_room(np.eye(4)), corner_of_a_room(se3.exp(TWIST)))
    assert_allclose(se3.log(pose), TWIST, atol=1e-3)
    assert np.linalg.eigvalsh(information).min() > 0


@pytest.mark.parametrize("size", [(8, 8), (9, 40), (33, 17), (65, 64)])
def test_alignment_of_noise_and_holes_stays_finite(size):
    random = np.random.default_rng(0)
    camera = CAMERA.resized(*size[::-1])

    def noise(depths):
        color = random.integers(0, 256, (*size, 3), dtype=np.uint8)
        return color, random.choice(depths, size).astype(np.float32), random.random(size) < 0.9

    for depths in ([0], [2], [1, 1, 1.01, 0, np.nan, np.inf, -1, 1e-30, 1e30]):
        for values in aligned(noise(depths), noise(depths), camera):
            assert np.isfinite(values).all(), depths


def test_late_depth_is_brought_to_the_instant_of_the_colour():
    _, on_time, _ = corner_of_a_room(np.eye(4))
    _, late, _ = corner_of_a_room(se3.exp(TWIST))
    inside = np.s_[6:-6, 6:-6]
    assert_allclose(resampled(on_time), on_time, atol=1e-6)
    assert np.abs(late - on_time)[inside].mean() > 0.015
    assert np.abs(resampled(late, lag=TWIST.tolist()) - on_time)[inside].mean() < 0.002


def test_colour_is_interpolated_up_to_the_last_pixel():
    _, depth, _ = corner_of_a_room(np.eye(4))
    color = np.random.default_rng(0).integers(0, 256, (*depth.shape, 3), dtype=np.uint8)
    assert_allclose(resampled(depth, color=color), color)
    twice = color.repeat(2, axis=0).repeat(2, axis=1)
    assert_allclose(resampled(depth, color=twice), color)
    edged = np.pad(color, ((0, 1), (0, 1), (0, 0)), "edge").astype(float)
    between = (edged[:-1, :-1] + edged[1:, :-1] + edged[:-1, 1:] + edged[1:, 1:]) / 4
    assert_allclose(resampled(depth, PIXELS + 0.5, color=color), between, atol=0.51)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e30, 1e30])
def test_wild_values_resample_to_no_depth(wild):
    _, depth, _ = corner_of_a_room(np.eye(4))
    assert not resampled(depth, sources=np.full_like(PIXELS, wild)).any()
    assert not resampled(np.full_like(depth, wild), lag=TWIST.tolist()).any()


def sweep_costs(image, rays, colors, tried):
    costs, pose = np.zeros_like(tried), se3.exp(np.array([-0.3, 0, 0, 0, 0, 0]))
    _native.add_sweep_costs(CAMERA, image, pose, rays, colors, tried, 0.15, 0.06, 0.5, 2.0, costs)
    return costs


def test_a_sweep_costs_least_at_the_true_depth():
    own, depth, _ = corner_of_a_room(np.eye(4))
    color, other_depth, _ = corner_of_a_room(se3.exp(np.array([0.3, 0, 0, 0, 0, 0])))
    image = np.dstack([color / 255, other_depth]).astype(np.float32)
    ray = np.linalg.solve(CAMERA.matrix, [50, 30, 1])[None].astype(np.float32)
    shares = np.array([1, 1.5, 0.6, 50] * 4, np.float32)  # true, in the air, hidden, out of view
    shown, tried = np.r_[own[30, 50] / 255, 0][None], shares[None] / depth[30, 50]
    assert_allclose(sweep_costs(image, ray, shown, tried)[0], [0, 2, 0.5, 0.5] * 4, atol=0.04)
    assert sweep_costs(image, ray, shown + 0.075, tried)[0, 0] == pytest.approx(0.5, abs=0.04)
    assert np.isfinite(sweep_costs(image, ray * np.nan, shown, tried * np.inf)).all()
    for wrong in ((image[1:], ray, shown, tried), (image, ray, shown, tried[:, :9].copy())):
        with pytest.raises(ValueError):
            sweep_costs(*wrong)


def test_rows_are_moved_and_bounded():
    rows = np.random.default_rng(0).normal(size=(21, 13)).astype(np.float32)
    extent = [*rows[:, :3].min(axis=0), *rows[:, :3].max(axis=0), rows[:, 7:9].max()]
    assert_allclose(_native.extent_of_rows(rows), extent)
    pose, moved = se3.exp(30 * TWIST), rows.copy()
    motion = np.r_[pose[:3].ravel(), se3.quaternion_from_rotation(pose[:3, :3])]
    _native.move_rows(moved, np.zeros(21, np.int64), motion[None].astype(np.float32))
    assert_allclose(moved[:, :3], se3.transform_points(pose, rows[:, :3]), atol=1e-5)
    before, after = (se3.rotation_from_quaternion(each[:, 3:7]) for each in (rows, moved))
    assert_allclose(after, pose[:3, :3] @ before, atol=1e-5)


def test_listed_rows_are_stretched_from_an_origin():
    rows = np.ones((3, 13), np.float32)
    _native.stretch_rows(rows, np.array([2], np.int32), np.array([0.5], np.float32), [0, 1, 3])
    assert_allclose(rows[2, :4], [1.5, 1, 0, 1])
    assert_allclose(rows[:2], 1)


def test_points_are_found_in_an_image():
    pixels = np.array([[0, 0, 1], [82.4, 60.4, 1], [82.6, 5, 1], [5, -0.6, 1], [7.6, 2, 1]])
    points = pixels @ np.linalg.inv(CAMERA.matrix).T * [[1], [2], [3], [4], [5]]
    points = np.vstack([points, -points[:1], np.full((1, 3), np.nan)])
    pose = se3.exp(30 * TWIST)
    table = se3.transform_points(se3.inverse(pose), points).astype(np.float32)
    found = _native.points_in_image(table, None, pose, CAMERA)
    assert_allclose(found, [[0, 1, 4], [0, 83 * 61 - 1, 2 * 83 + 8], [1, 2, 5]], atol=1e-5)
    found = _native.points_in_image(table, np.array([2, 4], np.int32), pose, CAMERA)
    assert_allclose(found, [[1], [2 * 83 + 8], [5]], atol=1e-5)


def test_bad_shapes_and_indices_are_refused():
    color, depth, valid = corner_of_a_room(np.eye(4))
    rows, motions = np.zeros((2, 13), np.float32), np.zeros((1, 16), np.float32)
    calls = [
        lambda: _native.Pyramid(CAMERA, color[1:], depth, valid),
        lambda: _native.Pyramid(CAMERA, color, depth[1:], valid),
        lambda: _native.Pyramid(CAMERA, color, depth, valid[1:]),
        lambda: _native.Pyramid(CAMERA.resized(83, 2), color[:2], depth[:2], valid[:2]),
        lambda: resampled(depth[:1]),
        lambda: resampled(depth, color=color[:1]),
        lambda: _native.points_in_image(rows, np.array([2], np.int32), np.eye(4), CAMERA),
        lambda: _native.points_in_image(rows[:, :2].copy(), None, np.eye(4), CAMERA),
        lambda: resampled(depth, sources=PIXELS[:, 1:]),
        lambda: resampled(depth, size=(60, 83)),
        lambda: _native.stretch_rows(rows, np.array([-1], np.int32), rows[0, :1], [0, 0, 0]),
        lambda: _native.stretch_rows(rows, np.array([0], np.int32), rows[0], [0, 0, 0]),
        lambda: _native.move_rows(rows, np.array([0, 1]), motions),
        lambda: _native.move_rows(rows, np.array([0, -1]), motions),
        lambda: _native.move_rows(rows, np.array([0]), motions),
        lambda: _native.move_rows(rows[:, :6].copy(), np.array([0, 0]), motions),
        lambda: _native.extent_of_rows(rows[:, :6].copy()),
    ]
    for call in calls:
        with pytest.raises(ValueError):
            call()
