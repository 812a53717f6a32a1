"""The `cpu` back end on every instruction set that this processor has, without torch."""

import pytest
from render import analytic_checks, argument_checks, gradient_checks, paint_checks, property_checks
from render.property_checks import assert_identical, everything
from render.scenes import CAMERA, random_scene

from splat_slam_ros import _native
from splat_slam_ros.render import layout
from splat_slam_ros.render.renderer import Renderer

CHECKS = analytic_checks.CHECKS + gradient_checks.CHECKS + property_checks.CHECKS
CHECKS += paint_checks.CHECKS
each_instruction_set = pytest.mark.parametrize("instruction_set", _native.instruction_sets())


@each_instruction_set
@pytest.mark.parametrize("check", CHECKS)
def test_kernels(check, instruction_set):
    check(Renderer("cpu", 2, instruction_set))


@pytest.mark.parametrize("check", argument_checks.CHECKS)
def test_bindings(check):
    check(Renderer("cpu"))


@each_instruction_set
def test_results_do_not_depend_on_the_threads(instruction_set):
    scene = random_scene(0, 7000, CAMERA.resized(130, 70), largest=0.03)
    alone = everything(Renderer("cpu", 1, instruction_set), scene)
    for threads in (2, 5):
        assert_identical(everything(Renderer("cpu", threads, instruction_set), scene), alone)


@each_instruction_set
def test_a_full_tape_changes_nothing(instruction_set):
    """Each thread has a share of the tape, so with many of them most tiles do not fit."""
    scene = random_scene(1, 300, CAMERA.resized(130, 70), largest=1.0)
    scene.params[:, layout.LOGIT_OPACITY] = -3
    alone = everything(Renderer("cpu", 1, instruction_set), scene)
    assert_identical(everything(Renderer("cpu", 64, instruction_set), scene), alone)


@pytest.mark.parametrize("wrong", [{"threads": -1}, {"threads": 9999}, {"instruction_set": "mmx"}])
def test_impossible_renderer_is_refused(wrong):
    with pytest.raises(ValueError):
        Renderer("cpu", **wrong)
