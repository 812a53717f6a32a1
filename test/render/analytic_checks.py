"""Scenes whose picture is known in closed form. Each check takes a `Renderer`."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from render.scenes import CAMERA, IMAGES, random_gradients, random_target, scene_of, splat

from splat_slam_ros.core import se3
from splat_slam_ros.render.options import EXACT, QUICK, TRAINING, LossWeights, Optimizer

ROWS, COLUMNS = np.mgrid[: CAMERA.height, : CAMERA.width]
X, Y = (COLUMNS - CAMERA.cx) / CAMERA.fx, (ROWS - CAMERA.cy) / CAMERA.fy
AXIS = int(CAMERA.cy), int(CAMERA.cx)  # the pixel that looks straight ahead
FROM_AXIS_SQUARED = (COLUMNS - CAMERA.cx) ** 2 + (ROWS - CAMERA.cy) ** 2


def assert_opacity(found, alpha):
    decided = np.abs(alpha - EXACT.min_alpha) > 1e-5
    assert_allclose(found[decided], (alpha * (alpha >= EXACT.min_alpha))[decided], atol=3e-5)


def assert_finite_gradients(renderer, scene):
    by_row, by_twist = scene.backward(renderer, random_gradients(0, scene.camera))
    assert np.isfinite(by_row).all() and np.isfinite(by_twist).all() and by_twist.any()


def facing_splat_is_a_gaussian_about_the_principal_point(renderer):
    drawn = scene_of(splat((0, 0, 2), scales=(0.3, 0.15))).render(renderer)
    assert_opacity(drawn.opacity, 0.8 * np.exp(-((2 * X / 0.3) ** 2 + (2 * Y / 0.15) ** 2) / 2))
    assert_allclose(drawn.color, drawn.opacity[..., None] * (0.9, 0.5, 0.2), atol=1e-6)
    assert_allclose(drawn.normal, drawn.opacity[..., None] * (0, 0, -1), atol=1e-6)
    assert_allclose(drawn.depth, 2.0 * (drawn.opacity > 0), atol=1e-4)
    assert_allclose(drawn.median_depth, 2.0 * (drawn.opacity >= 0.5), atol=1e-5)
    assert_allclose(drawn.distortion, 0, atol=1e-7)
    assert_allclose(drawn.contribution, [drawn.opacity.sum()], rtol=1e-5)


def tilted_splat_has_the_depth_of_its_plane(renderer):
    tilt = np.radians(50)
    drawn = scene_of(splat((0, 0, 2), (0, tilt, 0), (0.5, 0.4))).render(renderer)
    depth = 2 / (1 + X * np.tan(tilt))
    u, v = X * depth / np.cos(tilt) / 0.5, Y * depth / 0.4
    assert_opacity(drawn.opacity, 0.8 * np.exp(-(u**2 + v**2) / 2))
    seen = drawn.opacity > 0
    assert np.ptp(depth[seen]) > 1
    assert_allclose(drawn.depth[seen], depth[seen], rtol=1e-4)
    assert_allclose(drawn.normal[AXIS], -0.8 * np.array([np.sin(tilt), 0, np.cos(tilt)]), atol=1e-5)


def splat_under_a_pixel_is_drawn_by_the_low_pass_filter(renderer):
    drawn = scene_of(splat((0, 0, 2), scales=(1e-4, 1e-4))).render(renderer)
    assert_opacity(drawn.opacity, 0.8 * np.exp(-FROM_AXIS_SQUARED))


def edge_on_splat_is_drawn_by_the_low_pass_filter(renderer):
    # The plane holds the camera, and the rays of the column through the principal point.
    scene = scene_of(splat((0, 0, 2), (0, np.pi / 2, 0), pose=np.eye(4)), pose=np.eye(4))
    drawn = scene.render(renderer)
    beside = CAMERA.cx != COLUMNS
    assert_opacity(drawn.opacity[beside], 0.8 * np.exp(-FROM_AXIS_SQUARED[beside]))
    assert_allclose(drawn.opacity[AXIS], 0.8, atol=1e-5)
    assert_allclose(drawn.depth[drawn.opacity > 0], 2, atol=1e-3)
    assert_finite_gradients(renderer, scene)


def splat_through_the_near_plane_is_cut_there(renderer):
    # A floor, 10 cm under the camera, that reaches far behind it.
    floor = splat((0, 0.1, 1), (np.pi / 2, 0, 0), (2.0, 2.0))
    scene = scene_of(floor, options=replace(EXACT, near=0.45))
    drawn = scene.render(renderer)
    depth = 0.1 / np.where(Y > 0, Y, 1e-9)
    alpha = 0.8 * np.exp(-((X * depth) ** 2 + (depth - 1) ** 2) / 8) * (depth > 0.45)
    assert ((Y > 0) & (depth < 0.45)).any()
    assert_opacity(drawn.opacity, alpha)
    assert_allclose(drawn.depth[alpha > 0.01], depth[alpha > 0.01], rtol=1e-4)
    assert_finite_gradients(renderer, scene)


def nearer_splat_covers_the_farther(renderer):
    far = splat((0, 0, 3), opacity=0.5, color=(0, 1, 0))
    near = splat((0, 0, 1), opacity=0.4, color=(1, 0, 0))
    drawn = scene_of(far, near).render(renderer)
    assert_allclose(drawn.color[AXIS], (0.4, 0.3, 0), atol=1e-5)
    assert_allclose(drawn.depth[AXIS], (0.4 * 1 + 0.3 * 3) / 0.7, atol=1e-4)
    assert_allclose(drawn.median_depth[AXIS], 3, atol=1e-5)
    assert_allclose(drawn.distortion[AXIS], 0.4 * 0.3 * 2**2, atol=1e-4)


def covered_splat_contributes_nothing(renderer):
    walls = [splat((0, 0, depth), scales=(50, 50), opacity=0.95) for depth in (1, 1.1)]
    scene = scene_of(*walls, splat((0, 0, 2)), options=QUICK)
    pixels = CAMERA.width * CAMERA.height
    expected = np.array([0.95, 0.05 * 0.95, 0]) * pixels
    assert_allclose(scene.render(renderer).contribution, expected, rtol=5e-3)


def mostly_hidden_splat_is_drawn_but_not_trained(renderer):
    walls = [splat((0, 0, depth), scales=(50, 50), opacity=0.75) for depth in (1, 1.1, 1.2)]
    whole, cut = scene_of(*walls, options=QUICK), scene_of(*walls, options=TRAINING)
    assert_array_equal(cut.render(renderer).color, whole.render(renderer).color)
    gradients = random_gradients(0, CAMERA)
    by_whole, by_cut = (scene.backward(renderer, gradients)[0] for scene in (whole, cut))
    assert_allclose(by_cut[:2], by_whole[:2], rtol=1e-3, atol=1e-3)
    assert by_whole[2].any() and not by_cut[2].any()


def normal_keeps_its_side_on_request(renderer):
    scene = scene_of(splat((0, 0, 2)), options=replace(EXACT, face_camera=False))
    assert_allclose(scene.render(renderer).normal[AXIS], (0, 0, 0.8), atol=1e-5)


def empty_map_and_unseen_splats_draw_nothing(renderer):
    behind, too_near, beside = splat((0, 0, -1)), splat((0, 0, 0.04)), splat((9, 0, 2))
    faint = splat((0, 0, 2), opacity=0.003)
    for scene in (scene_of(), scene_of(behind, too_near, beside, faint)):
        scene_of(splat((0, 0, 1))).render(renderer)  # leaves the buffers dirty
        drawn = scene.render(renderer)
        assert not any(getattr(drawn, name).any() for name in (*IMAGES, "contribution"))
        by_row, by_twist = scene.backward(renderer, random_gradients(0, CAMERA))
        assert by_row.shape == scene.params.shape and not by_row.any() and not by_twist.any()
        result, pool, moments = scene.step(renderer, random_target(0), LossWeights(), Optimizer())
        assert result.loss > 0 and not result.pose_gradient.any() and not moments.any()
        assert_array_equal(pool, scene.params)


def moving_the_camera_right_moves_the_splat_left(renderer):
    scene = scene_of(splat((0, 0, 2)))
    shifted = replace(scene, pose=scene.pose @ se3.make_pose(np.eye(3), (5 * 2 / CAMERA.fx, 0, 0)))
    opacity = shifted.render(renderer).opacity
    assert np.unravel_index(opacity.argmax(), opacity.shape) == (AXIS[0], AXIS[1] - 5)


CHECKS = (
    facing_splat_is_a_gaussian_about_the_principal_point,
    tilted_splat_has_the_depth_of_its_plane,
    splat_under_a_pixel_is_drawn_by_the_low_pass_filter,
    edge_on_splat_is_drawn_by_the_low_pass_filter,
    splat_through_the_near_plane_is_cut_there,
    nearer_splat_covers_the_farther,
    covered_splat_contributes_nothing,
    mostly_hidden_splat_is_drawn_but_not_trained,
    normal_keeps_its_side_on_request,
    empty_map_and_unseen_splats_draw_nothing,
    moving_the_camera_right_moves_the_splat_left,
)
