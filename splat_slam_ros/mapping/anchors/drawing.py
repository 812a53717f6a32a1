"""Decodes the anchors for each view that is drawn."""

import numpy as np
import torch

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.anchors.groups import Groups
from splat_slam_ros.mapping.anchors.learning import Learner
from splat_slam_ros.mapping.anchors.saved import DECODER, anchors_name, saved_keyframes
from splat_slam_ros.mapping.anchors.table import check_anchors
from splat_slam_ros.render.layout import PARAMETERS, ROW
from splat_slam_ros.render.renderer import Renderer

_FOR_ANCHORS = 0.1  # of the memory budget


def open_anchors(atlas: Atlas, renderer: Renderer, memory_mb: float) -> tuple[Groups, Learner]:
    """From now on, whoever draws the atlas gets its anchors as decoded for that view."""
    # The tensors are small, and torch's idle threads would spin on the tracker's core.
    torch.set_num_threads(1)
    groups, learner = Groups(atlas, _FOR_ANCHORS * memory_mb * 1e6), Learner(renderer, atlas.poses)
    if DECODER in atlas.extras:
        learner.decoder.load_bytes(atlas.extras[DECODER])
    for keyframe in saved_keyframes(atlas.extras):
        check_anchors(atlas.extras[anchors_name(keyframe)], keyframe)

    def decode(rows: Array, camera: Camera, map_from_camera: Pose) -> Array:
        _, anchors, plain = groups.in_view(rows, camera, map_from_camera)
        groups.trim()
        splats = np.pad(learner.splats(anchors, map_from_camera), ((0, 0), (0, ROW - PARAMETERS)))
        return np.concatenate([splats, plain])

    atlas.decode = decode
    return groups, learner
