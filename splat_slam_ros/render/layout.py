"""The columns of a splat's row, as `cuda_ext/shared/splat.h` reads them, and its state."""

import numpy as np

POSITION = slice(0, 3)  # metres, in the map
ROTATION = slice(3, 7)  # wxyz, of any length; the matrix's columns are the tangents and the normal
LOG_SCALE = slice(7, 9)  # log of the standard deviation along each tangent, in metres
LOGIT_OPACITY = 9
COLOR = slice(10, 13)  # RGB, nominally 0 to 1

PARAMETERS = 13
# Rows are padded to one cache line, so that an Adam step on a splat is whole vector operations.
ROW = 16

SPLAT_STATE = np.dtype(
    [
        ("keyframe", "<i4"),  # the keyframe that saw the splat from closest; it moves with it
        ("distance", "<f4"),  # from that keyframe, in metres
        ("last_seen", "<i4"),  # the newest keyframe that saw it; see map/activity.py
        ("support", "<f4"),  # the keyframes that confirmed its depth, less those that saw past it
        ("inferred", "<u4"),  # 1 if no depth was measured there; see mapping/inferred_surfaces.py
    ]
)


def splat_state(appearance: int) -> np.dtype:
    """SPLAT_STATE with so many floats of appearance beyond the colour in the rasterizer's row.

    Whatever copies a splat copies this record whole, and takes its size from the array.
    """
    more = [("appearance", "<f4", (appearance,))] if appearance else []
    return np.dtype(SPLAT_STATE.descr + more)
