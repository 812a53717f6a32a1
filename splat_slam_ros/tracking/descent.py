"""`tracking.method=gradient`: each pose comes from descent through the rasterizer."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays, project
from splat_slam_ros.sensors.gradient import TRACKING_LOSS, Descended, Descent, align_by_gradient
from splat_slam_ros.sensors.odometer import AlignedFrame
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.tracking import TrackingSettings
from splat_slam_ros.tracking.local_map import LocalMap
from splat_slam_ros.tracking.states import Tracking

# With `icp_restart`, a descent has failed if it ends with this many times the running mean loss.
_FAILED, _LOSS_MEMORY = 1.5, 0.8
# Depth counts four times as much as colour at the default weight; the paper gives 1 to 10.
_DEPTH_SCALE = 16


class GradientTracker:
    def __init__(self, local_map: LocalMap, settings: TrackingSettings) -> None:
        self._map, self._restarts = local_map, settings.icp_restart
        weights = replace(
            TRACKING_LOSS, depth=_DEPTH_SCALE * settings.depth_weight, normal=settings.normal_weight
        )
        self._descent = Descent(
            settings.gradient_steps, weights, settings.silhouette, settings.inlier_mask
        )
        self._mean_loss: float | None = None
        self._keyframe: tuple[int, View] | None = None  # the newest

    def note_keyframe(self, keyframe: int, view: View) -> None:
        self._keyframe = keyframe, view

    def track(self, last: Tracking, expected: Pose, aligned: AlignedFrame) -> AlignedFrame:
        """From the `expected` reference_from_camera. `aligned` stands where no splats are yet."""
        placement, view = last.placement, aligned.view
        map_from_reference = placement.map_from_reference(self._map.poses)
        found = self._descend(
            view, map_from_reference @ expected, last.aligned.exposure, placement.keyframe
        )
        if self._restarts and found and found.loss > _FAILED * (self._mean_loss or np.inf):
            start = map_from_reference @ aligned.reference_from_camera
            found = self._descend(view, start, aligned.exposure, placement.keyframe)
        if found is None:
            return aligned
        self._mean_loss = (
            _LOSS_MEMORY * (self._mean_loss or found.loss) + (1 - _LOSS_MEMORY) * found.loss
        )
        pose = se3.inverse(placement.by_image_or_map) @ self._in_keyframe(placement.keyframe, found)
        return replace(aligned, reference_from_camera=pose, exposure=found.exposure)

    def _in_keyframe(self, keyframe: int, found: Descended) -> Pose:
        """Against where the keyframe's own image descends to.

        Splats that have had few steps lie millimetres off, and each update moves them. The
        same surfaces pull both images alike, so the pose between them is free of that.
        """
        poses = self._map.poses
        step = se3.inverse(poses[keyframe]) @ found.map_from_camera
        if not (self._keyframe and self._keyframe[0] == keyframe):
            return step
        view = self._keyframe[1]
        points = (pixel_rays(view.camera) * view.depth[..., None]).reshape(-1, 3)
        shared = project(view.camera, se3.transform_points(se3.inverse(step), points))[1]
        view = replace(view, valid=view.valid & shared.reshape(view.valid.shape))
        own = self._descend(view, poses[keyframe], poses.nodes[keyframe].exposure, keyframe)
        return step if own is None else se3.inverse(own.map_from_camera) @ found.map_from_camera

    def _descend(
        self, view: View, start: Pose, exposure: Exposure, around: int
    ) -> Descended | None:
        rows, params = self._map.rows(view.camera, start, around), self._map.store.params
        return align_by_gradient(
            self._map.renderer, params, rows, view, start, exposure, self._descent
        )
