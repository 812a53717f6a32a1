"""Spherical harmonics against their torch twin, for either back end."""

import numpy as np
import torch
from numpy.testing import assert_allclose

from splat_slam_ros.render.layout import ROW
from splat_slam_ros.render.reference import harmonic_sums


def check_against_twin(harmonics, terms, count=300):
    random = np.random.default_rng(terms)
    splats, coefficients, eye, by_sums = (
        random.normal(size=shape).astype(np.float32)
        for shape in ((count, ROW), (count, terms, 3), 3, (count, 3))
    )
    learnt = torch.tensor(coefficients, requires_grad=True)
    wanted = harmonic_sums(torch.tensor(splats), learnt, torch.tensor(eye))
    assert_allclose(harmonics.sums(splats, coefficients, eye), wanted.detach(), atol=2e-5)
    wanted.backward(torch.tensor(by_sums))
    harmonics.add_gradient(splats, coefficients, eye, by_sums)
    assert_allclose(coefficients, (learnt + learnt.grad).detach(), atol=2e-5)
    assert harmonics.sums(splats[:0], coefficients[:0], eye).shape == (0, 3)
