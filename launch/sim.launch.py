"""Maps with a simulated robot, which /cmd_vel drives."""

import shlex
from dataclasses import replace
from pathlib import Path

from launch.actions import ExecuteProcess, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.substitutions import ExecutableInPackage

from splat_slam_ros.ros.bringup import PACKAGE
from splat_slam_ros.ros.launching import describe

ARGUMENTS = {
    "scene": ("apartment", "apartment, room, twins or warehouse."),
    "wait": ("true", "Wait for tracking at each frame, so that a slow machine loses none."),
    "sim_args": ("", "More options for `splat-slam sim`, such as '--stairwell --no-wheels'."),
    "nav2": ("false", "Start Nav2 too, so that RViz's goals are driven to."),
    "use_sim_time": ("true", "Follow the simulated clock."),
}


def build(launch):
    bringup, options = launch.bringup(), shlex.split(launch["sim_args"])
    if "--second-camera" in options:
        bringup = replace(bringup, settings={**bringup.settings, "ros.extra_cameras": "second"})
    command = [ExecutableInPackage("splat-slam", PACKAGE), "sim", launch["scene"]]
    command += ["--namespace", bringup.namespace]
    command += ["--wait"] * launch.is_on("wait") + ["--shared-tf"] * bringup.shared_tf
    robot = ExecuteProcess(
        cmd=command + options,
        name="sim",
        output="screen",
        on_exit=lambda _, context: [] if context.is_shutdown else [Shutdown(reason="sim ended")],
    )
    actions = [*launch.actions(bringup), robot]
    if launch.is_on("nav2"):
        file = Path(__file__).with_name("navigation.launch.py")
        actions.append(IncludeLaunchDescription(PythonLaunchDescriptionSource(str(file))))
    return actions


def generate_launch_description():
    return describe(ARGUMENTS, build)
