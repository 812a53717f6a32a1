"""2DGS-SLAM's tracker: gradient descent on the pose, through the rasterizer (section III-D)."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.render.options import QUICK, LossWeights
from splat_slam_ros.render.rasterizer import Target
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.normals import depth_normals
from splat_slam_ros.sensors.view import View

TRACKING_LOSS = LossWeights(color=1.0, ssim=0.0, depth=1.0, coverage=0.0, consistency=0.0)
# Adam's first and last step, in pixels of image motion.
_FIRST_STEP, _LAST_STEP = 0.4, 0.04
_BETA1, _BETA2 = 0.6, 0.95


def align_by_gradient(
    renderer: Renderer,
    params: Array,
    rows: Array,
    view: View,
    map_from_camera: Pose,
    exposure: Exposure,
    iterations: int,
    weights: LossWeights = TRACKING_LOSS,
) -> Pose:
    """Returns the pose of least loss over `view.valid`, which should lie inside the map."""
    measured = view.depth[view.valid & (view.depth > 0)]
    depth = float(np.median(measured)) if len(measured) else 1.0
    # Orbiting about the scene hardly moves the image, so it gets coordinates of its own, in
    # which Adam need not zigzag between a shift and a turn.
    basis = se3.adjoint(se3.make_pose(np.eye(3), np.array([0, 0, depth])))
    basis = basis * np.array([depth, depth, 2 * depth, 3, 3, 2]) / view.camera.fx
    normals = depth_normals(view) if weights.normal else None
    first, second = np.zeros(6), np.zeros(6)
    pose, best, least = map_from_camera, map_from_camera, np.inf
    for count, step in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, iterations), 1):
        images = view.color, view.depth, view.valid
        target = Target(view.camera, pose, *images, exposure.gain, exposure.offset, normals)
        result = renderer.step(params, rows, target, weights, options=QUICK)
        if result.loss < least:
            best, least = pose, result.loss
        gradient = result.pose_gradient @ basis
        first += (1 - _BETA1) * (gradient - first)
        second += (1 - _BETA2) * (gradient**2 - second)
        spread = np.sqrt(second / (1 - _BETA2**count)) + 1e-12
        pose = pose @ se3.exp(basis @ (-step * first / (1 - _BETA1**count) / spread))
    return best
