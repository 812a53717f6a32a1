"""Gradients against finite differences, and the optimiser. Each check takes a `Renderer`."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from render.scenes import CAMERA, POSE, random_gradients, random_target, smooth_scene

from splat_slam_ros.render import layout
from splat_slam_ros.render.layout import PARAMETERS, ROW
from splat_slam_ros.render.options import LossWeights, Optimizer
from splat_slam_ros.render.rasterizer import Target

STEP = 2e-3
GROUPS = (layout.POSITION, layout.ROTATION, layout.LOG_SCALE, layout.LOGIT_OPACITY, layout.COLOR)
SMOOTH_IMAGES = ("color", "depth", "normal", "opacity", "distortion")  # the median jumps
# A wide knee keeps the kink of L1 out of the differences.
ALL_TERMS = LossWeights(consistency=0.3, normal=0.2, distortion=2.0, depth_knee=0.05)


def assert_near(found, expected, share, what=""):
    """Within a share of the largest expected value."""
    limit = share * np.abs(expected).max()
    assert_allclose(found, expected, rtol=0, atol=limit, equal_nan=False, err_msg=str(what))


def slope(function):
    return (function(STEP) - function(-STEP)) / (2 * STEP)


def twist_slopes(loss, scene):
    return np.array([slope(lambda h, axis=axis: loss(scene.moved(h * axis))) for axis in np.eye(6)])


def row_slopes(loss, scene, row):
    def nudged(column, amount):
        params = scene.params.copy()
        params[row, column] += amount
        return loss(replace(scene, params=params))

    return np.array([slope(lambda h, i=i: nudged(i, h)) for i in range(PARAMETERS)])


def first_gradients(moments):
    """After one step from rest, each first moment over the clock's is the summed gradient."""
    clock = moments[:, ROW - 1 : ROW]
    return moments[:, :PARAMETERS] / np.where(clock > 0, clock, 1)


def image_gradients_match_finite_differences(renderer):
    scene = smooth_scene()
    gradients = random_gradients(1, CAMERA, SMOOTH_IMAGES)

    def loss(changed):
        drawn = changed.render(renderer)
        return sum(
            np.sum(getattr(drawn, name) * getattr(gradients, name), dtype=float)
            for name in SMOOTH_IMAGES
        )

    by_row, by_twist = scene.backward(renderer, gradients)
    assert_near(by_twist, twist_slopes(loss, scene), 3e-3)
    for row in (0, 2):
        expected = row_slopes(loss, scene, row)
        for group in GROUPS:
            assert_near(by_row[row, group], expected[group], 0.02, (row, group))
    assert not by_row[:, PARAMETERS:].any()


def fused_loss_gradients_match_finite_differences(renderer):
    scene, target = smooth_scene(), random_target(2)

    def loss(changed, **exposure):
        return changed.step(renderer, replace(target, **exposure), ALL_TERMS)[0].loss

    result, _, moments = scene.step(renderer, target, ALL_TERMS, Optimizer())
    assert_near(result.pose_gradient, twist_slopes(loss, scene), 0.01)
    by_gain = slope(lambda h: loss(scene, gain=target.gain + h))
    by_offset = slope(lambda h: loss(scene, offset=target.offset + h))
    assert_near(result.exposure_gradient, [by_gain, by_offset], 0.01)
    by_row = first_gradients(moments) / target.valid.sum()
    assert_near(by_row[1], row_slopes(loss, scene, 1), 0.01)


def first_adam_step_moves_each_value_by_its_rate(renderer):
    scene, rates = smooth_scene(), Optimizer(position=0.01, rotation=0.02, scale=0.04, color=0.03)
    _, pool, moments = scene.step(renderer, random_target(3), ALL_TERMS, rates)
    sizes = np.exp(scene.params[:, layout.LOG_SCALE].mean(axis=1, keepdims=True))
    others = [rates.rotation] * 4 + [rates.scale] * 2 + [rates.opacity] + [rates.color] * 3
    steps = np.hstack([np.tile(rates.position * sizes, 3), np.tile(others, (len(sizes), 1))])
    gradients = first_gradients(moments)
    clear = np.abs(gradients) > 0.01
    assert clear.mean() > 0.8
    moved = (pool - scene.params)[:, :PARAMETERS]
    assert_allclose(moved[clear], (-np.sign(gradients) * steps)[clear], rtol=0.01)


def step_without_an_optimiser_changes_nothing(renderer):
    scene = smooth_scene()
    result, pool, moments = scene.step(renderer, random_target(3), ALL_TERMS)
    assert_array_equal(pool, scene.params)
    assert not moments.any()
    assert_allclose(result.contribution, scene.render(renderer).contribution, rtol=1e-5)


def isotropic_splats_stay_round(renderer):
    _, pool, _ = smooth_scene().step(
        renderer, random_target(3), ALL_TERMS, Optimizer(isotropic=True)
    )
    assert_array_equal(*pool[:, layout.LOG_SCALE].T)


def steps_fit_the_splats_to_a_picture(renderer):
    scene = smooth_scene()
    wanted = scene.render(renderer)
    color = np.round(wanted.color * 255).astype(np.uint8)
    target = Target(CAMERA, POSE, color, wanted.depth, np.ones(wanted.depth.shape, bool))
    pool, moments = scene.pool(renderer), renderer.allocate((len(scene.params), 2 * ROW))
    pool[:, layout.COLOR] = 0.5
    pool[:, layout.POSITION] += 0.03
    weights = LossWeights(coverage=0.0, consistency=0.0)
    errors = [
        renderer.step(pool, scene.rows, target, weights, Optimizer(), moments).squared_color_error
        for _ in range(40)
    ]
    assert errors[-1] < errors[0] / 10, errors


CHECKS = (
    image_gradients_match_finite_differences,
    fused_loss_gradients_match_finite_differences,
    first_adam_step_moves_each_value_by_its_rate,
    step_without_an_optimiser_changes_nothing,
    isotropic_splats_stay_round,
    steps_fit_the_splats_to_a_picture,
)
