"""Makes two smaller splats of one."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.render.layout import LOG_SCALE, POSITION, ROTATION

# Two halves this far from the middle and this wide, in deviations, look like the whole.
_APART, _NARROWER = 0.6, 0.7


def halves(params: Array) -> tuple[Array, Array]:
    """Each splat cut across its longer axis."""
    every, longer = np.arange(len(params)), params[:, LOG_SCALE].argmax(axis=1)
    axes = se3.rotation_from_quaternion(params[:, ROTATION])[every, :, longer]
    shift = _APART * axes * np.exp(params[:, LOG_SCALE].max(axis=1, keepdims=True))
    first = params.copy()
    first[every, LOG_SCALE.start + longer] += np.log(_NARROWER)
    second = first.copy()
    first[:, POSITION] += shift
    second[:, POSITION] -= shift
    return first, second
