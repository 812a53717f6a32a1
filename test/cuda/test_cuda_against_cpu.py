"""Scenes made for the GPU's tiles, batches and warps, compared number by number with `cpu`."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from render.gradient_checks import ALL_TERMS
from render.scenes import (
    CAMERA,
    SMOOTH,
    random_gradients,
    random_scene,
    random_target,
    scene_of,
    splat,
)

from splat_slam_ros.core.camera import Camera
from splat_slam_ros.render.options import LossWeights, Optimizer
from splat_slam_ros.render.renderer import Renderer

TILE, BATCH = 16, 256


def results(renderer, scene, weights):
    # What is read too early must not be right by luck, nor be filled in by a later call.
    scene.moved(np.array([0.3, 0.2, 0, 0, 0, 0])).render(renderer)
    pool = scene.pool(renderer)  # freeing it would wait for the GPU too
    view = (pool, scene.rows, scene.camera, scene.pose)
    drawn = deepcopy(renderer.render(*view, detail=True, options=scene.options))
    by_row, by_pose = scene.backward(renderer, random_gradients(0, scene.camera))
    step, _, moments = scene.step(renderer, random_target(0, scene.camera), weights, Optimizer())
    of_step = {f"step's {name}": value for name, value in vars(step).items()}
    return {**vars(drawn), "by_row": by_row, "by_pose": by_pose, **of_step, "moments": moments}


def assert_as_on_cpu(renderer, scene, weights=ALL_TERMS):
    found, expected = (results(each, scene, weights) for each in (renderer, Renderer("cpu", 1)))
    for name, values in expected.items():
        slack = 2e-4 * np.abs(values).max() + 1e-7
        assert_allclose(found[name], values, rtol=2e-3, atol=slack, err_msg=name, equal_nan=False)
    return found


def dots(count, camera, opacity=0.1):
    """Small splats with their centres in the first tile."""
    random = np.random.default_rng(count)
    pixels = random.uniform(0, TILE - 1, (count, 2))
    rays = np.c_[(pixels - (camera.cx, camera.cy)) / (camera.fx, camera.fy), np.ones(count)]
    depths = random.permutation(np.linspace(2.0, 2.1, count))
    return [
        splat(ray * depth, random.uniform(-0.3, 0.3, 3), (0.05, 0.07), opacity, random.random(3))
        for ray, depth in zip(rays, depths, strict=True)
    ]


@pytest.mark.parametrize("count", [2 * BATCH + 33, BATCH, BATCH + 1])
def test_a_tile_holds_more_splats_than_a_batch(renderer, count):
    camera = Camera(TILE + 5, TILE + 3, 40.0, 44.0, 9.0, 8.0)
    found = assert_as_on_cpu(renderer, scene_of(*dots(count, camera), camera=camera))
    assert found["contribution"].all()


@pytest.mark.parametrize("size", [(45, 35), (1, 1), (17, 15), (16, 32), (7, 49), (70, 3)], ids=str)
def test_the_edges_of_the_image_cut_tiles(renderer, size):
    camera = Camera(*size, 30.0, 33.0, 0.4 * size[0], 0.6 * size[1])
    wall = splat((0, 0, 4.5), (0.1, -0.1, 0), (9.0, 8.0), 0.9)
    scene = scene_of(*random_scene(1, 40, camera).params, wall, camera=camera)
    assert assert_as_on_cpu(renderer, scene)["opacity"].all()


@pytest.mark.parametrize("width", [0.25, 30.0], ids=["some warps", "the block"])
def test_covered_pixels_stop_early_and_the_rest_go_on(renderer, width):
    camera = Camera(TILE, TILE, 40.0, 44.0, 8.0, 8.0)
    blinds = [splat((-0.15, 0, 1 + i / 100), (0, 0, 0), (width, 30.0), 0.85) for i in range(9)]
    scene = scene_of(*dots(BATCH + 40, camera, 0.5), *blinds, camera=camera)
    hidden = assert_as_on_cpu(renderer, scene)["contribution"][: BATCH + 40] == 0
    assert hidden.all() if width > 1 else 0.1 < hidden.mean() < 0.9


def test_splats_at_one_depth_keep_the_order_of_their_rows(renderer):
    twins = [splat((0, 0, 2), color=color) for color in np.eye(3)]
    assert_as_on_cpu(renderer, scene_of(*twins, options=SMOOTH))


@pytest.mark.parametrize("without", [("ssim",), ("consistency",), ("ssim", "consistency")], ids=str)
def test_the_loss_leaves_out_terms_without_weight(renderer, without):
    scene = scene_of(*dots(30, CAMERA, 0.9))
    scene.step(renderer, random_target(1), ALL_TERMS)  # leaves something in every buffer
    assert_as_on_cpu(renderer, scene, replace(LossWeights(), **dict.fromkeys(without, 0.0)))
