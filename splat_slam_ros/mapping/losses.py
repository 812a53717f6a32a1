"""What the settings make of the mapping loss, for the mapper and for refinement alike."""

from dataclasses import replace

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.render.options import LossWeights, Optimizer
from splat_slam_ros.render.rasterizer import Target
from splat_slam_ros.sensors.normals import depth_normals
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.mapping import MappingSettings


def regularised_loss(weights: LossWeights, settings: MappingSettings) -> LossWeights:
    return replace(weights, normal=settings.normal_weight, distortion=settings.distortion_weight)


def regularised_rates(rates: Optimizer, settings: MappingSettings) -> Optimizer:
    return replace(rates, isotropy=settings.isotropy_weight, isotropic=settings.isotropic)


def target_of(view: View, pose: Pose, exposure: Exposure, weights: LossWeights) -> Target:
    depth = view.measured_depth
    normals = depth_normals(view) if weights.normal else None
    return Target(
        view.camera, pose, view.color, depth, view.valid, exposure.gain, exposure.offset, normals
    )
