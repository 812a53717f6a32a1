"""The choice of a back end, and the start-up check."""

from dataclasses import replace

import pytest
from render.gradient_checks import ALL_TERMS
from render.property_checks import assert_identical
from render.scenes import random_scene, random_target

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.render import rasterizer
from splat_slam_ros.render.options import Optimizer
from splat_slam_ros.render.renderer import Renderer


def assert_steps_aside(reason):
    assert Renderer().backend == "cpu"
    with pytest.raises(InputError, match=f"device=cuda cannot be used: .*{reason}.*device=auto"):
        Renderer("cuda")


def test_a_gpu_that_passes_the_check_is_the_default(any_gpu, caplog):
    assert [Renderer(device).backend for device in ("auto", "cuda", "cpu")] == [
        "cuda",
        "cuda",
        "cpu",
    ]
    assert not caplog.text


def test_a_build_without_cuda_is_quiet(emulator, monkeypatch, caplog):
    monkeypatch.setattr(rasterizer, "cuda", None)
    assert_steps_aside("this build has no CUDA")
    assert not caplog.text


def test_a_machine_without_a_gpu_is_quiet(emulator, caplog):
    emulator.calls_until_failure = 0
    assert_steps_aside("no NVIDIA GPU")
    assert not caplog.text


def test_a_gpu_that_cannot_run_the_kernels_is_warned_of_once(emulator, caplog):
    emulator.calls_until_failure = 40
    assert_steps_aside("cannot run the kernels")
    assert caplog.text.count("steps aside") == 1


def test_a_full_gpu_is_warned_of(emulator, caplog):
    emulator.memory_limit = emulator.memory_used + 10_000
    assert_steps_aside("out of memory")
    assert "out of memory" in caplog.text


@pytest.mark.parametrize(
    ("method", "spoil", "named"),
    [
        ("render", lambda drawn: replace(drawn, depth=drawn.depth * 1.03), "the rendered depth"),
        ("backward", lambda both: (both[0], -both[1]), "the pose's gradient"),
        ("step", lambda result: replace(result, loss=float("nan")), "the loss"),
    ],
)
def test_a_gpu_that_disagrees_is_warned_of(emulator, monkeypatch, caplog, method, spoil, named):
    right = getattr(rasterizer.Rasterizer, method)

    def wrong_on_the_gpu(renderer, *arguments, **options):
        result = right(renderer, *arguments, **options)
        return spoil(result) if renderer.backend == "cuda" else result

    monkeypatch.setattr(rasterizer.Rasterizer, method, wrong_on_the_gpu)
    assert_steps_aside(f"disagrees with the CPU on {named}")
    assert named in caplog.text


def test_an_unknown_device_is_named():
    with pytest.raises(InputError, match="'gpu'; give auto, cpu or cuda"):
        Renderer("gpu")


@pytest.mark.parametrize("room", [0, 10_000, 100_000], ids=["to start", "for the pool", "to draw"])
def test_the_cpu_takes_over_from_a_gpu_that_fills_up(emulator, monkeypatch, caplog, room):
    scene, target = random_scene(0, 100), random_target(0)
    monkeypatch.setattr("splat_slam_ros.render.renderer.disagreement", lambda gpu: None)
    emulator.memory_limit = emulator.memory_used + room
    renderer = Renderer("cuda")
    found = scene.step(renderer, target, ALL_TERMS, Optimizer())
    assert_identical(found[1:], scene.step(Renderer("cpu"), target, ALL_TERMS, Optimizer())[1:])
    assert renderer.backend == "cpu" and caplog.text.count("Lower map.memory_mb") == 1
