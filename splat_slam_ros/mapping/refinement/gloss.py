"""Fits each splat's spherical harmonics, around the rasterizer's own step."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.render.harmonics import TERMS, Harmonics, coefficients_of, has_harmonics
from splat_slam_ros.render.layout import COLOR, ROW

_BETA1 = 0.7  # of `cuda_ext/shared/adam.h`
_RATE = 0.02
_CLOCK = 2 * ROW - 1  # the column of the moments that holds the second's bias correction
_SQUARES = slice(ROW + COLOR.start, ROW + COLOR.stop)


class Gloss:
    """A map keeps the harmonics that it has, if they are of a higher degree than asked for."""

    def __init__(self, store: SplatStore, degree: int, gpu: int | None) -> None:
        store.widen(3 * TERMS[degree])
        self._store = store
        self._harmonics = Harmonics(gpu) if has_harmonics(store.state) else None

    @contextmanager
    def seen_from(self, rows: Array, eye: Array, pace: float = 0.0) -> Iterator[None]:
        """Meanwhile these rows have the colours of that view. With a pace, the harmonics then
        learn from the step of Adam that the rows have taken."""
        store = self._store
        if self._harmonics is None:
            yield
            return
        splats, coefficients = (
            store.params.take(rows, axis=0),
            coefficients_of(store.state.take(rows)),
        )
        seen = self._harmonics.colors(splats, coefficients, eye)
        store.params[rows, COLOR] = seen
        before = store.moments[rows, COLOR]
        try:
            yield
        finally:
            store.params[rows, COLOR] += splats[:, COLOR] - seen
        if pace:
            # The colour's gradient shows in how its first moment has changed. A step without
            # momentum, scaled by the colour's second moment, needs no memory of its own.
            moments = store.moments.take(rows, axis=0)
            gradient = (moments[:, COLOR] - _BETA1 * before) / (1 - _BETA1)
            gradient *= moments[:, COLOR] != before
            spread = np.sqrt(moments[:, _SQUARES] / np.maximum(moments[:, _CLOCK, None], 1e-6))
            self._harmonics.add_gradient(
                splats, coefficients, eye, -pace * _RATE * gradient / (spread + 1e-6)
            )
            store.state["appearance"][rows] = coefficients.reshape(-1, 3 * coefficients.shape[1])
