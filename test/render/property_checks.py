"""What holds for any scene, on seeded random ones. Each check takes a `Renderer`."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from render.gradient_checks import ALL_TERMS
from render.scenes import (
    CAMERA,
    IMAGES,
    random_gradients,
    random_scene,
    random_target,
    scene_of,
    splat,
)

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.render import layout
from splat_slam_ros.render.options import Optimizer


def differing_pixels(found, expected, tolerance=1e-3):
    """Rounding decides a few pixels that lie on a cut-off, so callers allow for some."""
    differs = np.zeros(expected.opacity.shape, bool)
    for name in IMAGES:
        if getattr(found, name) is not None:
            close = np.isclose(getattr(found, name), getattr(expected, name), tolerance, tolerance)
            differs |= ~close.reshape(*differs.shape, -1).all(axis=2)
    return differs


def everything(renderer, scene):
    """All the numbers that the three calls give for a scene."""
    drawn = scene.render(renderer)
    gradients = scene.backward(renderer, random_gradients(0, scene.camera))
    target = random_target(0, scene.camera)
    result, pool, moments = scene.step(renderer, target, ALL_TERMS, Optimizer())
    return [*vars(drawn).values(), *gradients, *vars(result).values(), pool, moments]


def assert_identical(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one, other)


def weights_add_up_at_every_image_size(renderer):
    for seed, (width, height) in enumerate([(1, 1), (3, 50), (67, 2), (32, 16), (33, 17)]):
        camera = Camera(width, height, 30.0, 25.0, 0.3 * width, 0.6 * height)
        scene = random_scene(seed, 40, camera)
        scene.params[:, layout.COLOR] = 1
        drawn = scene.render(renderer)
        assert drawn.opacity.min() >= 0 and 0 < drawn.opacity.max() <= 1
        assert_allclose(drawn.color[..., 1], drawn.opacity, atol=1e-5)
        assert_allclose(drawn.contribution.sum(), drawn.opacity.sum(), rtol=1e-4)
        assert (np.linalg.norm(drawn.normal, axis=2) <= drawn.opacity + 1e-5).all()
        assert_array_equal(drawn.depth > scene.options.near, drawn.opacity > 0)
        assert all(np.isfinite(values).all() for values in everything(renderer, scene))


def moving_map_and_camera_together_changes_nothing(renderer):
    for seed in range(3):
        scene = random_scene(seed)
        motion = se3.exp(np.random.default_rng(seed).normal(size=6))
        turn = se3.quaternion_from_rotation(motion[:3, :3])
        params = scene.params.copy()
        params[:, layout.POSITION] = se3.transform_points(motion, params[:, layout.POSITION])
        params[:, layout.ROTATION] = -3 * se3.quaternion_product(turn, params[:, layout.ROTATION])
        moved = replace(scene, params=params, pose=motion @ scene.pose)
        assert differing_pixels(moved.render(renderer), scene.render(renderer)).mean() < 0.005


def a_crop_of_the_camera_is_a_crop_of_the_picture(renderer):
    scene = random_scene(4)
    crop = replace(CAMERA, width=30, height=20, cx=CAMERA.cx - 7, cy=CAMERA.cy - 9)
    part = replace(scene, camera=crop).render(renderer)
    assert_allclose(part.color, scene.render(renderer).color[9:29, 7:37], atol=1e-3)


def rows_pick_from_the_pool_in_any_order(renderer):
    scene = random_scene(5)
    rows = np.random.default_rng(5).permutation(scene.rows)[:37]
    picked = replace(scene, params=scene.params[np.sort(rows)])
    rank = rows.argsort().argsort()
    pool = scene.pool(renderer)
    drawn, expected = renderer.render(pool, rows, CAMERA, scene.pose), picked.render(renderer)
    assert_allclose(drawn.color, expected.color, atol=1e-6)
    assert_allclose(drawn.contribution, expected.contribution[rank], rtol=1e-4)

    gradients = random_gradients(5, CAMERA)
    by_row, _ = renderer.backward(pool, rows, CAMERA, scene.pose, gradients)
    assert_allclose(by_row, picked.backward(renderer, gradients)[0][rank], rtol=1e-3, atol=1e-3)

    moments = renderer.allocate((len(pool), 2 * layout.ROW))
    renderer.step(pool, rows, random_target(5), ALL_TERMS, Optimizer(), moments)
    _, stepped, _ = picked.step(renderer, random_target(5), ALL_TERMS, Optimizer())
    assert_allclose(pool[rows], stepped[rank], atol=1e-3)
    assert_array_equal(np.delete(pool, rows, axis=0), np.delete(scene.params, rows, axis=0))


def earlier_calls_leave_no_trace(renderer):
    scene = random_scene(6)
    first = everything(renderer, scene)
    everything(renderer, random_scene(7, 90, CAMERA.resized(47, 38)))
    everything(renderer, random_scene(8, 90))
    for one, other in zip(everything(renderer, scene), first, strict=True):
        assert_allclose(one, other, rtol=1e-3, atol=1e-3)  # a GPU sums in any order


def a_ticket_changes_no_gradient(renderer):
    scene, other = random_scene(12), random_scene(13)
    view = scene.pool(renderer), scene.rows, CAMERA, scene.pose
    for rendered_detail, detail in [(True, True), (True, False), (False, True)]:
        gradients = random_gradients(0, CAMERA, detail=detail)
        expected, _ = scene.backward(renderer, gradients)
        for between in (None, 0, 2):
            renderer.render(*view, detail=rendered_detail, ticket=1)
            if between is not None:
                renderer.render(other.pool(renderer), *view[1:], detail=True, ticket=between)
            for _ in range(2):
                found, _ = renderer.backward(*view, gradients, ticket=1)
                assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def nearly_equal_depths_are_blended_in_order(renderer):
    """Runs of every length, a few units in the last place apart or tied, between far outliers."""
    random, pose = np.random.default_rng(0), np.eye(4)
    lengths = [1, 2, 10, 24, 25, 47, 48, 49, 300, 1]
    depths = np.repeat(np.float32([0.2, 0.5, 1, 1.25, 1.5, 2, 2.5, 3, 4, 50]), lengths)
    depths = random.permutation(depths + np.spacing(depths) * random.integers(0, 40, len(depths)))
    rows = [splat((0, 0, z), scales=(9 * z, 9 * z), opacity=0.01, pose=pose) for z in depths]
    scene = scene_of(*rows, camera=Camera(1, 1, 1.0, 1.0, 0.0, 0.0), pose=pose)
    order = np.argsort(-scene.render(renderer).contribution)
    assert_array_equal(order, np.argsort(scene.params[:, 2], kind="stable"))


def broken_splats_are_left_out(renderer):
    scene = random_scene(9)
    expected = scene.render(renderer)
    seen = scene.params[expected.contribution.argmax()]
    broken = np.tile(seen, (2 * layout.PARAMETERS + 1, 1))
    for column in range(layout.PARAMETERS):
        broken[2 * column : 2 * column + 2, column] = np.nan
        if not layout.LOG_SCALE.start <= column <= layout.LOGIT_OPACITY:
            broken[2 * column, column] = np.inf
    broken[-1, layout.ROTATION] = 0
    spoilt = replace(scene, params=np.vstack([scene.params, broken]))
    drawn = spoilt.render(renderer)
    assert_array_equal(drawn.contribution[len(scene.params) :], 0)
    assert_array_equal(drawn.color, expected.color)
    by_row, by_twist = spoilt.backward(renderer, random_gradients(0, CAMERA))
    assert np.isfinite(by_row).all() and np.isfinite(by_twist).all()


def extreme_values_give_finite_numbers(renderer):
    for seed in range(6):
        scene, random = random_scene(seed), np.random.default_rng(seed)
        extremes = random.choice([0, 1e-30, -1e-8, 30, -30, 90, -90, 1e6, -1e30], (60, 10))
        np.copyto(scene.params[:, :10], extremes, where=random.random((60, 10)) < 0.1)
        for index, values in enumerate(everything(renderer, scene)):
            assert np.isfinite(values).all(), (seed, index)


def holes_in_a_target_may_be_nan(renderer):
    scene, target = random_scene(10), random_target(10)
    marked = replace(target, depth=np.where(target.depth > 0, target.depth, np.float32("nan")))
    found, expected = (scene.step(renderer, each, ALL_TERMS)[0] for each in (marked, target))
    assert_allclose(found.loss, expected.loss, rtol=1e-5)
    assert_allclose(found.pose_gradient, expected.pose_gradient, rtol=1e-3, atol=1e-5)


def target_without_valid_pixels_has_no_loss(renderer):
    scene, target = random_scene(11), random_target(11)
    hidden = replace(target, valid=np.zeros_like(target.valid))
    result, pool, _ = scene.step(renderer, hidden, ALL_TERMS, Optimizer())
    assert result.loss == 0 and not result.pose_gradient.any()
    assert_array_equal(pool, scene.params)


CHECKS = (
    weights_add_up_at_every_image_size,
    moving_map_and_camera_together_changes_nothing,
    a_crop_of_the_camera_is_a_crop_of_the_picture,
    rows_pick_from_the_pool_in_any_order,
    earlier_calls_leave_no_trace,
    a_ticket_changes_no_gradient,
    nearly_equal_depths_are_blended_in_order,
    broken_splats_are_left_out,
    extreme_values_give_finite_numbers,
    holes_in_a_target_may_be_nan,
    target_without_valid_pixels_has_no_loss,
)
