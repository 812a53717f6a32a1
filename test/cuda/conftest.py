"""`renderer` runs the `cuda` back end under the emulator, and on a real GPU on request."""

import os

import emulation
import pytest

from splat_slam_ros.render import rasterizer
from splat_slam_ros.render.renderer import gpu_problem

# The sanitizer's and the mutants' runs name their own build of the emulator.
CHOSEN_EMULATOR = os.environ.get("SPLAT_SLAM_EMULATOR")
ON_GPU = not CHOSEN_EMULATOR and bool(os.environ.get("SPLAT_SLAM_REQUIRE_GPU"))


@pytest.fixture(scope="session")
def emulated_module():
    return emulation.load(CHOSEN_EMULATOR or emulation.build_emulator())


@pytest.fixture
def emulator(emulated_module, monkeypatch):
    """Makes the emulator this process's GPU, and gives its controls."""
    monkeypatch.setattr(rasterizer, "cuda", emulated_module)
    gpu_problem.cache_clear()
    controls = emulated_module.controls()
    yield controls
    controls.pages_on_demand, controls.memory_limit = True, 2**62
    controls.calls_until_failure = -1
    gpu_problem.cache_clear()


@pytest.fixture
def real_gpu():
    if not ON_GPU:
        pytest.skip("the CUDA kernels ran only under the emulator; docs/cuda.md has more")
    assert rasterizer.cuda, "the extension is built without CUDA"
    rasterizer.cuda.device_name(0)  # raises where there is none


@pytest.fixture(params=["emulator", "real_gpu"] if ON_GPU else ["emulator"])
def any_gpu(request):
    request.getfixturevalue(request.param)


@pytest.fixture
def renderer(any_gpu):
    return emulation.unchecked_renderer()
