"""A few seconds in the generated room, at a small image size."""

from dataclasses import replace
from functools import cache

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.synth import generate


@cache
def room():
    return generate("room", frames=60, size=(160, 120))


@cache
def frames():
    return list(room())


def black(frame):
    return replace(frame, color=0 * frame.color, depth=0 * frame.depth)


def errors(found, true):
    """Metres for each pose, with the first ones laid over each other."""
    found, true = np.array(found), np.array(true)
    apart = se3.inverse(true) @ true[0] @ se3.inverse(found[0]) @ found
    return np.linalg.norm(apart[:, :3, 3], axis=1)
