"""Names for the array types that cross module boundaries."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The shape and element type of an array stand in a comment where it is declared.
Array: TypeAlias = NDArray[Any]
# A 4x4 float64 rigid transform, named target_from_source.
Pose: TypeAlias = NDArray[Any]


def whole_rows(table: Array) -> Array:
    """A view (N,) with each row as one element, which NumPy copies several times faster."""
    return table.view(f"V{table.itemsize * table.shape[1]}")[:, 0]
