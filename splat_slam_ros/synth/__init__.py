"""Generated recordings with exact poses. Nothing here is shared with the splat rasterizer."""

from splat_slam_ros.synth.recording import GeneratedRecording
from splat_slam_ros.synth.robot import floor_plan, wheeled_robot
from splat_slam_ros.synth.scenes import SCENES, generate

__all__ = ["SCENES", "GeneratedRecording", "floor_plan", "generate", "wheeled_robot"]
