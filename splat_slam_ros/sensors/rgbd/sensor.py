"""`Sensor`, for an RGB-D camera."""

import math
from collections import defaultdict
from collections.abc import Callable

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.render.options import Optimizer
from splat_slam_ros.sensors.rays import Rays
from splat_slam_ros.sensors.rgbd.odometer import RgbdOdometer
from splat_slam_ros.sensors.rgbd.rays import DepthRaySampler
from splat_slam_ros.sensors.rgbd.views import RgbdViewMaker
from splat_slam_ros.sensors.view import View, ViewMaker
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.input import InputSettings

_NEARBY_POINTS, _NEARBY_METRES = 12_000, 4.0


class Rgbd:
    frame_worth, least_cosine, takeover, reseeds, patch_size = 1, 0.25, 0.8, False, 0.2

    def view_maker(self, settings: InputSettings, pixels: int | None) -> ViewMaker:
        return RgbdViewMaker(settings, pixels)

    def odometer(self, config: Config) -> RgbdOdometer:
        return RgbdOdometer(config)

    def ray_sampler(self, settings: InputSettings, row_step: int) -> Callable[[Frame], Rays]:
        samplers = defaultdict[int, DepthRaySampler](lambda: DepthRaySampler(settings, row_step))
        return lambda frame: samplers[frame.camera_index](frame)

    def nearby_points(self, view: View) -> Array:
        step = math.ceil(math.sqrt(view.depth.size / _NEARBY_POINTS))
        depth = view.depth[::step, ::step]
        near = (depth > 0) & (depth < _NEARBY_METRES)
        return pixel_rays(view.camera)[::step, ::step][near] * depth[near][:, None]

    def block_scale(self, frame: Frame) -> float:
        return 1.0

    def rates(self, rates: Optimizer) -> Optimizer:
        return rates

    def placeable(self, view: View) -> Array:
        return view.valid
