"""Maps a bag or a data set through the nodes."""

import shlex

from launch.actions import ExecuteProcess, LogInfo, Shutdown
from launch_ros.substitutions import ExecutableInPackage

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.bringup import PACKAGE
from splat_slam_ros.ros.launching import describe

ARGUMENTS = {
    "input": ("", "The recording: a bag, a folder or an archive."),
    "rate": ("1.0", "Times the recorded speed."),
    "wait": ("true", "Wait for tracking at each frame, so that none is lost."),
    "exit_at_end": ("false", "Save and stop when the recording ends."),
    "play_args": ("", "More options for `splat-slam play`, such as '--stride 2'."),
    "use_sim_time": ("true", "Follow the recording's clock."),
}


def build(launch):
    if not launch["input"]:
        raise InputError("Name a recording to play, as in input:=my_bag.")
    bringup, exit_at_end = launch.bringup(), launch.is_on("exit_at_end")
    command = [ExecutableInPackage("splat-slam", PACKAGE), "play", launch["input"]]
    command += ["--rate", launch["rate"], "--namespace", bringup.namespace]
    command += ["--wait"] * launch.is_on("wait") + ["--shared-tf"] * bringup.shared_tf
    if launch["params_file"]:
        command += ["--config", launch["params_file"]]
    if launch["base_frame"]:
        command += ["--set", f"frames.base={launch['base_frame']}"]

    def on_exit(event, context):
        if context.is_shutdown:
            return []
        if exit_at_end or event.returncode:
            return [Shutdown(reason="the player has ended")]
        return [LogInfo(msg="The recording has ended. Ctrl-C saves the map.")]

    command += shlex.split(launch["play_args"])
    player = ExecuteProcess(cmd=command, name="player", output="screen", on_exit=on_exit)
    return [*launch.actions(bringup), player]


def generate_launch_description():
    return describe(ARGUMENTS, build)
