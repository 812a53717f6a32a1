"""The papers' rules for which keyframe takes the next step."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.pinhole import pixel_rays, project
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.settings.mapping import MappingSettings

_WINDOW = 8
_SAMPLE_STEP = 16  # pixels


class ViewChoice:
    def __init__(self, active_map: ActiveMap, settings: MappingSettings) -> None:
        self._active_map, self._settings = active_map, settings
        self._random = np.random.default_rng(0)

    def narrowed(self, keyframes: list[int], around: int) -> list[int]:
        """Of the keyframes that want steps, those that may take the next."""
        if self._random.random() < self._settings.newest_share:
            return [max(keyframes)]  # LoopSplat, section 3.1
        if self._settings.views == "overlap":
            return most_overlapping(self._active_map, keyframes, around)
        return keyframes


def most_overlapping(active_map: ActiveMap, keyframes: list[int], around: int) -> list[int]:
    """Those that have the most of one keyframe's points in view (SplaTAM, section 3)."""
    view, poses = active_map.view(around), active_map.atlas.poses
    depth = view.depth[::_SAMPLE_STEP, ::_SAMPLE_STEP]
    points = (pixel_rays(view.camera)[::_SAMPLE_STEP, ::_SAMPLE_STEP] * depth[..., None])[depth > 0]
    motions = se3.inverse(poses.stack(keyframes)) @ poses[around]
    if not keyframes:
        return []
    moved = points @ motions[:, :3, :3].transpose(0, 2, 1) + motions[:, None, :3, 3]
    inside = project(view.camera, moved.reshape(-1, 3))[1].reshape(moved.shape[:2])
    return [keyframes[i] for i in np.argsort(-inside.sum(axis=1), kind="stable")[:_WINDOW]]
