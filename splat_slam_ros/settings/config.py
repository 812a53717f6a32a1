"""Every setting, declared once."""

from typing import Literal

from pydantic import Field

from splat_slam_ros.settings.frames import FrameSettings
from splat_slam_ros.settings.grid import GridSettings
from splat_slam_ros.settings.input import InputSettings
from splat_slam_ros.settings.loops import LoopSettings
from splat_slam_ros.settings.map import MapSettings
from splat_slam_ros.settings.mapping import MappingSettings
from splat_slam_ros.settings.ros import RosSettings
from splat_slam_ros.settings.section import Section
from splat_slam_ros.settings.tracking import TrackingSettings


class Config(Section):
    device: Literal["auto", "cpu", "cuda"] = Field(
        default="auto", description="The rasterizer's back end."
    )
    input: InputSettings = InputSettings()
    tracking: TrackingSettings = TrackingSettings()
    mapping: MappingSettings = MappingSettings()
    map: MapSettings = MapSettings()
    loops: LoopSettings = LoopSettings()
    grid: GridSettings = GridSettings()
    frames: FrameSettings = FrameSettings()
    ros: RosSettings = RosSettings()
