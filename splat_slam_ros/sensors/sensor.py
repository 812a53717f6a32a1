"""The one place that tells the sensors apart."""

from collections.abc import Callable
from functools import cache
from typing import Protocol, TypeVar

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.render.options import Optimizer
from splat_slam_ros.sensors.lidar.sensor import Lidar
from splat_slam_ros.sensors.odometer import Odometer
from splat_slam_ros.sensors.rays import Rays
from splat_slam_ros.sensors.rgbd.sensor import Rgbd
from splat_slam_ros.sensors.view import View, ViewMaker
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.input import InputSettings

T = TypeVar("T")


class Sensor(Protocol):
    frame_worth: int  # in optimiser steps and pixels, against a frame at 30 Hz
    least_cosine: float  # between a seed's normal and its ray
    takeover: float  # a keyframe takes a splat over from this share of the last one's distance
    reseeds: bool  # and then makes it anew
    patch_size: float  # metres, in the search for the floor

    def view_maker(self, settings: InputSettings, pixels: int | None) -> ViewMaker: ...

    def odometer(self, config: Config) -> Odometer: ...

    def ray_sampler(self, settings: InputSettings, row_step: int) -> Callable[[Frame], Rays]:
        """Its rays are in the axes of the camera's optical frame."""

    def nearby_points(self, view: View) -> Array:
        """(N, 3) in the camera's frame. Far depth is bent, and far ground need not be level."""

    def block_scale(self, frame: Frame) -> float:
        """How many times `map.block_size` suits a map that begins with this frame."""

    def rates(self, rates: Optimizer) -> Optimizer: ...

    def placeable(self, view: View) -> Array:
        """(H, W) bool: the pixels that show something that has a place in the map."""


RGBD: Sensor = Rgbd()
LIDAR: Sensor = Lidar()


def sensor_of(frame: Frame | View) -> Sensor:
    return RGBD if frame.scan is None else LIDAR


def per_sensor(make: Callable[[Sensor], T]) -> Callable[[Frame], T]:
    """Gives the part for a frame's sensor, which is made once."""
    part: Callable[..., T] = cache(make)
    return lambda frame: part(sensor_of(frame))
