"""Spherical harmonics on the GPU."""

import pytest
from render.harmonic_checks import check_against_twin

from splat_slam_ros.render.harmonics import TERMS, Harmonics


@pytest.mark.parametrize("terms", TERMS[1:])
def test_values_and_gradients_are_the_twins(any_gpu, terms):
    check_against_twin(Harmonics(0), terms)


def test_the_cpu_takes_over_from_a_full_gpu(emulator):
    harmonics, emulator.memory_limit = Harmonics(0), 0
    check_against_twin(harmonics, 3)
