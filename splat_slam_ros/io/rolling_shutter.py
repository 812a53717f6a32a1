"""Gives a render the skew that a rolling shutter gave the input, and that mapping took out."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.core.trajectory import SECOND_NS, Trajectory

# Poses farther apart than this say little about the motion within one frame.
_LONGEST_GAP_NS = 150_000_000


def velocity_at(trajectory: Trajectory, stamp_ns: int) -> Array:
    """The twist for each second in the camera's frame, from the poses before and after."""
    stamps = trajectory.stamps_ns
    here = int(np.searchsorted(stamps, stamp_ns))
    near = [
        index
        for index in range(max(here - 1, 0), min(here + 2, len(stamps)))
        if abs(int(stamps[index]) - stamp_ns) <= _LONGEST_GAP_NS
    ]
    if len(near) < 2:
        return np.zeros(6)
    first, last = near[0], near[-1]
    motion = se3.inverse(trajectory.poses[first]) @ trajectory.poses[last]
    return se3.log(motion) * SECOND_NS / (stamps[last] - stamps[first])


def skewed_pixels(pinhole: Camera, depth: Array, sweep: Array) -> Array:
    """(H, W, 2) float32: where each pixel lies in the image of the middle row's instant.

    `sweep` is the camera's twist from the first row's instant to the last's.
    """
    sweep, rays = sweep.astype(np.float32), pixel_rays(pinhole)
    nearness = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
    flow = rays @ se3.skew(sweep[3:]).T.astype(np.float32) + nearness[..., None] * sweep[:3]
    moved = rays + np.linspace(-0.5, 0.5, pinhole.height, dtype=np.float32)[:, None, None] * flow
    focal, centre = np.array([[pinhole.fx, pinhole.fy], [pinhole.cx, pinhole.cy]], np.float32)
    return moved[..., :2] / np.maximum(moved[..., 2:], 0.1) * focal + centre
