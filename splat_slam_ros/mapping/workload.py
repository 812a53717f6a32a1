"""How much the mapper attempts on each back end."""

from dataclasses import dataclass

from splat_slam_ros.sensors.view import WORKING_PIXELS


@dataclass(frozen=True)
class Workload:
    pixels: int  # of a keyframe's view, at most
    steps: int  # for each step that the CPU would take
    view_bytes: float  # the most that are worth keeping of decoded keyframes


WORKLOADS = {
    "cpu": Workload(pixels=WORKING_PIXELS, steps=1, view_bytes=100e6),
    "cuda": Workload(pixels=3840 * 2160, steps=10, view_bytes=1000e6),
}
