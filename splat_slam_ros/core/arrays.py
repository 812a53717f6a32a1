"""Names for the array types that cross module boundaries."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The shape and element type of an array stand in a comment where it is declared.
Array: TypeAlias = NDArray[Any]
# A 4x4 float64 rigid transform, named target_from_source.
Pose: TypeAlias = NDArray[Any]
