"""An array that grows by rows."""

import numpy as np

from splat_slam_ros.core.arrays import Array


class Table:
    """Takes its rows' shape and type from the first. Appending costs constant time on average."""

    def __init__(self) -> None:
        self._rows: Array = np.zeros(0)
        self._count = 0

    @property
    def rows(self) -> Array:
        return self._rows[: self._count]

    def append(self, row: Array) -> None:
        if self._count == len(self._rows):
            larger = np.zeros((max(64, 2 * self._count), *row.shape), row.dtype)
            if self._count:
                larger[: self._count] = self._rows
            self._rows = larger
        self._rows[self._count] = row
        self._count += 1
