"""View-dependent colour: spherical harmonics that are added to a splat's colour before drawing.

They are in the splat's own frame, so they turn with it and no correction has to touch them.
"""

import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import GpuMemoryError
from splat_slam_ros.render import rasterizer
from splat_slam_ros.render.layout import COLOR, POSITION, ROTATION, ROW

TERMS = (0, 3, 8, 15)  # for each degree, without the constant one


def has_harmonics(state: Array) -> bool:
    """Appearance of any other size is something else."""
    return "appearance" in (state.dtype.names or ()) and state["appearance"].shape[1] / 3 in TERMS


def coefficients_of(state: Array) -> Array:
    """(N, terms, 3), a copy."""
    if not has_harmonics(state):
        return np.zeros((len(state), 0, 3), np.float32)
    floats = np.array(state["appearance"], order="C")
    return floats.reshape(len(state), floats.shape[1] // 3, 3)


class Harmonics:
    """`splats` are (N, ROW), `coefficients` (N, terms, 3), and `eye` is a position in the map."""

    def __init__(self, gpu: int | None = None) -> None:
        self._native = _native.Harmonics() if gpu is None else rasterizer.cuda.Harmonics(gpu)

    def colors(self, splats: Array, coefficients: Array, eye: Array) -> Array:
        """(N, 3) as seen from the eye. Like a viewer's, they are never negative."""
        return np.maximum(splats[:, COLOR] + self.sums(splats, coefficients, eye), 0)

    def sums(self, splats: Array, coefficients: Array, eye: Array) -> Array:
        sums = np.empty((len(splats), 3), np.float32)
        self._run(splats, coefficients, sums, eye, backward=False)
        return sums

    def add_gradient(self, splats: Array, coefficients: Array, eye: Array, by_sums: Array) -> None:
        """Adds to `coefficients` what the gradient (N, 3) of the sums sends back to them."""
        self._run(
            splats, coefficients, np.ascontiguousarray(by_sums, np.float32), eye, backward=True
        )

    def in_map(self, params: Array, coefficients: Array) -> Array:
        """The same colours in the map's axes, as viewers want them, by a fit to some directions."""
        terms = coefficients.shape[1]
        directions = np.random.default_rng(0).normal(size=(2 * terms, 3))
        basis = np.zeros((len(directions), terms, 3), np.float32)
        probes = np.zeros((len(directions), ROW), np.float32)
        probes[:, POSITION], probes[:, ROTATION.start] = directions, 1
        self.add_gradient(probes, basis, np.zeros(3), np.ones_like(directions))
        centred = np.zeros((len(params), ROW), np.float32)
        centred[:, ROTATION] = params[:, ROTATION]
        sums = np.stack([self.sums(centred, coefficients, -each) for each in directions], axis=1)
        return np.asarray(np.linalg.pinv(basis[..., 0]) @ sums)

    def _run(
        self, splats: Array, coefficients: Array, colors: Array, eye: Array, *, backward: bool
    ) -> None:
        arguments = splats, coefficients, colors, np.array(eye, np.float32), backward
        try:
            self._native.run(*arguments)
        except GpuMemoryError:  # it has changed nothing
            self._native = _native.Harmonics()
            self._native.run(*arguments)
