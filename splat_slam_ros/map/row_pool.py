"""The rows that the rasterizer reads and optimises in place."""

from collections.abc import Callable

import numpy as np

from splat_slam_ros.core.arrays import Array, whole_rows
from splat_slam_ros.render.layout import PARAMETERS, ROW, SPLAT_STATE, splat_state

NO_ROWS = np.zeros(0, np.int32)
# Params, Adam's two moments, state, and three indices.
ROW_BYTES = 3 * 4 * ROW + SPLAT_STATE.itemsize + 3 * 4

Allocate = Callable[[tuple[int, ...]], Array]


def zeros(shape: tuple[int, ...]) -> Array:
    return np.zeros(shape, np.float32)


class RowPool:
    """The arrays are replaced when the pool grows; row numbers stay."""

    def __init__(self, allocate: Allocate) -> None:
        self.params = allocate((0, ROW))
        self.state = np.zeros(0, SPLAT_STATE)
        self.block_of_row = NO_ROWS  # -1 for a free row
        self.rows_in_use = 0
        self._allocate = allocate
        self._moments: Array | None = None
        # From `rows_in_use` on, the free rows. The last freed are taken first, so that memory
        # which was never used is never touched.
        self._free = NO_ROWS

    @property
    def moments(self) -> Array:
        """(rows, 2 * ROW): Adam's state, made when first needed, since only a mapper needs it."""
        if self._moments is None:
            self._moments = self._allocate((len(self.params), 2 * ROW))
        return self._moments

    def move_to(self, allocate: Allocate) -> None:
        """Puts the pool in a back end's own memory."""
        self._allocate = allocate
        self._grow(0)

    def widen(self, appearance: int) -> None:
        """Gives every record at least so many floats of appearance."""
        if splat_state(appearance).itemsize > self.state.itemsize:
            self.state = _widened(self.state, splat_state(appearance))

    def _release(self, rows: Array) -> None:
        self.block_of_row[rows] = -1
        self._free[self.rows_in_use - len(rows) : self.rows_in_use] = rows
        self.rows_in_use -= len(rows)

    def _fill_rows(self, params: Array, state: Array) -> Array:
        end = self.rows_in_use + len(params)
        if end > len(self.params):
            self._grow(max(len(params), len(self.params) // 2, 4096))
        rows, self.rows_in_use = self._free[self.rows_in_use : end].copy(), end
        values = np.ascontiguousarray(params[:, :PARAMETERS], np.float32)
        whole_rows(self.params[:, :PARAMETERS])[rows] = whole_rows(values)
        if state.itemsize > self.state.itemsize:
            self.state = _widened(self.state, state.dtype)
        self.state.put(rows, _widened(state, self.state.dtype))
        if self._moments is not None:
            self._moments[rows] = 0
        return rows

    def _grow(self, extra: int) -> None:
        size = len(self.params)

        def grown(array: Array) -> Array:
            larger = self._allocate((size + extra, array.shape[1]))
            larger[:size] = array
            return larger

        self.params = grown(self.params)
        if self._moments is not None:
            self._moments = grown(self._moments)
        state, self.state = self.state, np.zeros(size + extra, self.state.dtype)
        self.state.view(np.uint8)[: state.nbytes] = state.view(np.uint8)
        self.block_of_row = np.concatenate([self.block_of_row, np.full(extra, -1, np.int32)])
        self._free = np.concatenate([self._free, np.arange(size, size + extra, dtype=np.int32)])


def _widened(state: Array, dtype: np.dtype) -> Array:
    """Appearance comes last in a record, and what a splat lacks of it is zero."""
    if state.dtype == dtype:
        return state
    wide = np.zeros((len(state), dtype.itemsize), np.uint8)
    wide[:, : state.itemsize] = np.ascontiguousarray(state)[:, None].view(np.uint8)
    return wide.view(dtype)[:, 0]
