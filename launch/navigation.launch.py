"""Starts Nav2 on the nodes' map, obstacles and scan. Start the nodes with another launch file."""

import atexit
import math
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import yaml
from launch_ros.actions import Node

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.bringup import NAMESPACE, Bringup
from splat_slam_ros.ros.launching import describe, is_installed
from splat_slam_ros.ros.nav2 import SERVERS, fitted, read_parameters

PARAMETERS = Path(__file__).resolve().parents[1] / "config" / "nav2.yaml"
BEHAVIOR_TREE = PARAMETERS.with_name("navigate_to_pose.xml")
ARGUMENTS = {
    "nav2_params_file": (str(PARAMETERS), "Nav2's parameters."),
    "robot_radius": ("", "In metres, in place of the file's."),
    "base_frame": ("", "The robot's frame, in place of the file's."),
    "stamped": ("false", "Send TwistStamped on cmd_vel, not Twist."),
    "bond_timeout": ("10", "Seconds of silence from a server after which Nav2 stops; 0 is never."),
    "namespace": (NAMESPACE, "Of the nodes. /robot1/splat_slam puts Nav2 under /robot1."),
    "shared_tf": ("false", "Keep TF on /tf, also in a robot's namespace."),
    "use_sim_time": ("false", "Follow /clock, as with the simulated robot."),
}
# Commands go from the controller or a behaviour, through the smoother, to the collision monitor.
BEFORE_THE_MONITOR = ("controller_server", "behavior_server", "velocity_smoother")


def number(launch, name):
    with suppress(ValueError):
        if 0 <= (value := float(launch[name])) < math.inf:
            return value
    raise InputError(f"{name}:={launch[name]} is not a number from 0 up; write it as in 0.25.")


def chosen_values(launch):
    chosen = {"enable_stamped_cmd_vel": launch.is_on("stamped")}
    if launch["base_frame"]:
        keys = ("robot_base_frame", "base_frame_id", "base_frame")
        chosen |= dict.fromkeys(keys, launch["base_frame"])
    if launch["robot_radius"]:
        chosen["robot_radius"] = number(launch, "robot_radius")
    return chosen


def parameter_file(launch, bringup):
    tree = read_parameters(Path(launch["nav2_params_file"]).expanduser())
    navigator = tree["bt_navigator"]["ros__parameters"]
    navigator.setdefault("default_nav_to_pose_bt_xml", str(BEHAVIOR_TREE))
    tree = fitted(tree, bringup, chosen_values(launch), os.environ.get("ROS_DISTRO", ""))
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", delete=False) as file:
        yaml.safe_dump(tree, file)
    atexit.register(os.unlink, file.name)
    return file.name


def build(launch):
    if not all(map(is_installed, SERVERS.values())):
        raise InputError("Nav2 is not installed (sudo apt install ros-$ROS_DISTRO-navigation2).")
    bringup = Bringup(
        namespace=launch["namespace"],
        shared_tf=launch.is_on("shared_tf"),
        use_sim_time=launch.is_on("use_sim_time"),
    )
    file, common = parameter_file(launch, bringup), {"namespace": bringup.robot or None}
    timeout = number(launch, "bond_timeout")
    heartbeat = [] if timeout else [{"bond_heartbeat_period": 0.0}]
    servers = [
        Node(
            package=package,
            executable=name,
            parameters=[file, *heartbeat],
            remappings=[
                *bringup.robot_remappings().items(),
                *[("cmd_vel", "cmd_vel_nav")] * (name in BEFORE_THE_MONITOR),
            ],
            output="screen",
            **common,
        )
        for name, package in SERVERS.items()
    ]
    managed = {"autostart": True, "node_names": list(SERVERS), "bond_timeout": timeout}
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        name="lifecycle_manager_navigation",
        parameters=[managed],
        output="screen",
        **common,
    )
    return [*servers, manager]


def generate_launch_description():
    return describe(ARGUMENTS, build, common={})
