"""`tracking.method=gradient`: each pose comes from gradient descent through the rasterizer."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.sensors.gradient import TRACKING_LOSS, align_by_gradient
from splat_slam_ros.sensors.odometer import AlignedFrame
from splat_slam_ros.settings.tracking import TrackingSettings
from splat_slam_ros.tracking.local_map import LocalMap

# Until the mapper has covered this share of the frame's depth, the start is kept.
_LEAST_COVER = 0.5
_MEDIAN_ERRORS = 50  # the limit of LoopSplat's inlier mask


def descend(
    local_map: LocalMap, aligned: AlignedFrame, start: Pose, around: int, settings: TrackingSettings
) -> Pose:
    view = aligned.view
    measured = view.depth > 0
    drawn = local_map.render(view.camera, start, around)
    valid = drawn.valid & measured
    if valid.sum() < _LEAST_COVER * measured.sum():
        return start
    if settings.inlier_mask and valid.any():
        errors = np.abs(drawn.depth - view.depth)
        valid &= errors <= _MEDIAN_ERRORS * np.median(errors[valid])
    rows = local_map.rows(view.camera, start, around)
    return align_by_gradient(
        local_map.renderer,
        local_map.store.params,
        rows,
        replace(view, valid=valid),
        start,
        aligned.exposure,
        settings.gradient_steps,
        replace(TRACKING_LOSS, depth=4 * settings.depth_weight, normal=settings.normal_weight),
    )
