"""The checks that `cpu` passes without torch."""

import pytest
from render import analytic_checks, argument_checks, gradient_checks, paint_checks, property_checks

GROUPS = (analytic_checks, property_checks, gradient_checks, argument_checks, paint_checks)


@pytest.mark.parametrize("check", [check for group in GROUPS for check in group.CHECKS])
def test_kernels(check, renderer):
    check(renderer)
