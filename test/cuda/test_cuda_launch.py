"""What the launch code copies, allocates and waits for, and how it fails."""

from contextlib import suppress
from dataclasses import replace
from itertools import count

import emulation
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from render.gradient_checks import ALL_TERMS
from render.scenes import CAMERA, IMAGES, POSE, random_gradients, random_scene, random_target

from splat_slam_ros.core.errors import GpuMemoryError
from splat_slam_ros.render.layout import ROW
from splat_slam_ros.render.options import EXACT, Optimizer
from splat_slam_ros.render.rasterizer import viewpoint
from splat_slam_ros.render.renderer import Renderer

SCENE = random_scene(0, 200, largest=0.1)
SUMS_BYTES = 256  # at most, for the few numbers that a call returns


def step_on(renderer, pool, moments, target=None, scene=SCENE):
    target = target or random_target(0, scene.camera)
    return renderer.step(pool, scene.rows, target, ALL_TERMS, Optimizer(), moments)


def pool_and_moments(renderer, scene=SCENE):
    return scene.pool(renderer), renderer.allocate((len(scene.params), 2 * ROW))


@pytest.mark.parametrize("pages_on_demand", [True, False], ids=["desktop", "Jetson Orin"])
def test_a_step_copies_no_splat_moment_or_image_and_allocates_nothing(emulator, pages_on_demand):
    emulator.pages_on_demand = pages_on_demand
    renderer, target = emulation.unchecked_renderer(), random_target(0)
    images = ("color", "depth", "valid", "normal")
    target = replace(target, **{name: renderer.resident(getattr(target, name)) for name in images})
    pool, moments = pool_and_moments(renderer)
    step_on(renderer, pool, moments, target)
    assert_allclose(
        moments, SCENE.step(Renderer("cpu"), target, ALL_TERMS, Optimizer())[2], 1e-2, 1e-3
    )

    pool[:] = SCENE.params
    emulator.bytes_copied = emulator.allocations = emulator.waits = 0
    step_on(renderer, pool, moments, target)
    rows_and_contributions = 8 * len(pool)
    assert rows_and_contributions <= emulator.bytes_copied <= rows_and_contributions + SUMS_BYTES
    assert (emulator.allocations, emulator.waits) == (0, 2)


@pytest.mark.parametrize("where", ["on the host", "resident, but not aligned"])
def test_other_arrays_are_copied_there_and_back(renderer, where):
    pool, moments = pool_and_moments(renderer)
    other, other_moments = np.array(pool), np.array(moments)
    if where != "on the host":
        other = renderer.allocate((pool.size + 1,))[1:].reshape(pool.shape)
        other[:] = pool
    step_on(renderer, pool, moments)
    step_on(renderer, other, other_moments)
    assert (other != SCENE.params).any()
    assert_allclose(other, pool, atol=1e-3)
    assert_allclose(other_moments, moments, 1e-2, 1e-3)


def test_host_arrays_never_reach_a_kernel(emulator):
    pool, moments, target = (
        SCENE.params.copy(),
        np.zeros((200, 2 * ROW), np.float32),
        random_target(0),
    )
    emulator.bytes_copied = 0
    step_on(emulation.unchecked_renderer(), pool, moments, target)
    images = sum(
        image.nbytes for image in (target.color, target.depth, target.valid, target.normal)
    )
    expected = 2 * (pool.nbytes + moments.nbytes + SCENE.rows.nbytes) + images
    assert expected <= emulator.bytes_copied <= expected + SUMS_BYTES


def test_device_memory_is_used_in_place_on_the_callers_streams(emulator, emulated_module):
    def on_device(values):
        kept = emulated_module.device_floats(values.size).reshape(values.shape)
        kept[:] = values
        return kept

    gradients, cpu = random_gradients(0, CAMERA), Renderer("cpu")
    given = [on_device(getattr(gradients, name)) for name in IMAGES]
    images = [on_device(np.zeros_like(image)) for image in given]
    params, by_row = on_device(SCENE.params), on_device(np.zeros_like(SCENE.params))
    contribution, view = on_device(np.zeros(len(params))), viewpoint(CAMERA, POSE, EXACT)
    native, first_stream, second_stream = emulation.unchecked_renderer().native, 1001, 1002
    native.backward_tensors(params, view, given, by_row, True)  # sizes the buffers
    by_row[:] = 0

    emulator.bytes_copied = emulator.waits = 0
    native.use_stream(first_stream)
    native.render_tensors(params, view, images, contribution)
    assert not images[0].any()  # only queued
    native.use_stream(second_stream)
    native.backward_tensors(params, view, given, by_row, False)
    assert not by_row.any()
    assert emulator.waits == 2 and emulator.bytes_copied <= SUMS_BYTES

    assert emulated_module.wait_for_stream(second_stream)
    assert_allclose(images[0], SCENE.render(cpu).color, atol=1e-3)
    assert_allclose(by_row, SCENE.backward(cpu, gradients)[0], 1e-2, 1e-2)


def test_the_failure_of_any_call_is_raised(emulator, capfd):
    scene, raised = random_scene(0, 9, CAMERA.resized(17, 9)), []
    for failing in count():
        emulator.calls_until_failure = failing
        try:
            renderer = emulation.unchecked_renderer()
            step_on(renderer, *pool_and_moments(renderer, scene), scene=scene)
            del renderer
        except RuntimeError as error:
            raised.append(str(error))
        else:
            if emulator.calls_until_failure >= 0:
                break
            # Only a destructor may swallow an error, and it says so.
            assert "injected failure, while" in capfd.readouterr().err
    assert len(raised) > 50 and all("injected failure, while" in message for message in raised)


def test_running_out_of_memory_changes_nothing_and_leaves_the_renderer_usable(emulator):
    renderer = emulation.unchecked_renderer()
    pool, moments = pool_and_moments(renderer)
    before = emulator.memory_used
    for attempt in count():
        emulator.memory_limit = before + 2000 * attempt
        with suppress(GpuMemoryError):
            result = step_on(renderer, pool, moments)
            break
        assert_array_equal(pool, SCENE.params)
        assert not moments.any() and emulator.memory_used <= before
    assert attempt > 20
    on_cpu = SCENE.step(Renderer("cpu"), random_target(0), ALL_TERMS)[0]
    assert result.loss == pytest.approx(on_cpu.loss, rel=1e-3)
    with pytest.raises(GpuMemoryError, match=r"out of memory.* Lower map.memory_mb"):
        renderer.allocate((10_000, ROW))


def test_memory_goes_back_with_its_last_user(emulator):
    before = emulator.memory_used
    renderer = emulation.unchecked_renderer()
    pool, moments = pool_and_moments(renderer)
    step_on(renderer, pool, moments)
    view = pool[3:5]
    del renderer, pool, moments
    assert emulator.memory_used == before + SCENE.params.nbytes
    del view
    assert emulator.memory_used == before
