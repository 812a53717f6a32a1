"""LoopSplat's robust pose graph: a line process on the loops (Choi, Zhou and Koltun, 2015)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.graph.factors.relative_pose import RelativePose

_NARROWING = 3.0  # of the kernel, after each solve
# The last kernels, as shares of the final one. The narrow ones free a false loop that has bent its
# surroundings until it fits; a true one that they free comes back.
_LAST_WIDTHS = (1, 0.3, 0.1, 0.1, 0.3, 1, 1)


def released_errors(
    loops: Sequence[RelativePose],
    errors: Array,
    solve: Callable[[list[RelativePose]], Array],
    width: float,
) -> Array:
    """Each loop's squared Mahalanobis error, once those that disagree with the rest have let go.

    `solve` optimises the graph with these loops, and gives their errors; `errors` are its answer
    at full weight. The kernel starts wide, so that a true loop has taken out the drift before it
    is judged, and ends at `width`.
    """
    widths = [share * width for share in _LAST_WIDTHS]
    while widths[0] < errors.max():
        widths.insert(0, _NARROWING * widths[0])
    for each in widths:
        weights = (each / (each + errors)) ** 2
        weighted = zip(loops, weights, strict=True)
        errors = solve([replace(loop, information=w * loop.information) for loop, w in weighted])
        errors = np.asarray(errors) / weights
    return errors
