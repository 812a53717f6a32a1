"""What the launch files share. Like `bringup`, it needs none of our dependencies."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_prefix,
    get_package_share_directory,
)
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.bringup import (
    NAMESPACE,
    NODES,
    PACKAGE,
    RESTART_DELAY,
    STOP_TIMEOUT,
    Bringup,
)

Arguments = Mapping[str, tuple[str, str]]  # each name's default and description

_COMMON: Arguments = {
    "namespace": (NAMESPACE, "Of the nodes. /robot1/splat_slam also puts /map, /initialpose and "
        "TF under /robot1."),
    "shared_tf": ("false", "Keep TF on /tf, also in a robot's namespace."),
    "params_file": ("", "A ROS parameter file with settings."),
    "preset": ("", "A named set of settings, under params_file."),
    "base_frame": ("", "The robot's frame. Empty means the root of the camera's TF tree."),
    "use_sim_time": ("false", "Follow /clock, as when a bag is played."),
    "rviz": ("true", "Show the map in RViz, where it is installed and there is a display."),
    "out": ("", "The folder to save in. Empty means a new dated one."),
    "force": ("false", "Overwrite what is in that folder."),
    "map": ("", "A saved map to continue."),
    "localize": ("false", "Track in that map without changing it."),
    "only": (",".join(NODES), "The nodes to start on this host."),
}  # fmt: skip
_SHOWN_IN_RVIZ = (
    *("cloud", "path", "graph", "pose", "obstacles", "scan"),
    *("render/color", "render/depth", "render/normal"),
)


class Launch:
    """The arguments of one launch, and the actions that follow from them."""

    def __init__(self, values: Mapping[str, str]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> str:
        return self._values[name].strip()

    def is_on(self, name: str) -> bool:
        if self[name].lower() not in ("true", "1", "false", "0"):
            raise InputError(f"{name}:={self[name]} is neither true nor false.")
        return self[name].lower() in ("true", "1")

    def bringup(self, topics: Mapping[str, str] | None = None) -> Bringup:
        """A topic without a leading slash lies in the robot's namespace."""
        robot = Bringup(namespace=self["namespace"]).robot
        topics = {"grid": "map", **(topics or {})}
        settings = {"frames.base": self["base_frame"], "preset": self["preset"]}
        return Bringup(
            nodes=tuple(self["only"].replace(",", " ").split()),
            namespace=self["namespace"],
            shared_tf=self.is_on("shared_tf"),
            use_sim_time=self.is_on("use_sim_time"),
            topics={
                name: topic if topic.startswith("/") else f"{robot}/{topic}"
                for name, topic in topics.items()
                if topic
            },
            settings={name: value for name, value in settings.items() if value},
            out=self["out"],
            force=self.is_on("force"),
            session=self["map"],
            localize=self.is_on("localize"),
        )

    def actions(self, bringup: Bringup) -> list[Any]:
        files = [Path(self["params_file"]).expanduser()] if self["params_file"] else []
        if files and not files[0].is_file():
            raise InputError(f"params_file:={files[0]} is not a file.")
        # Without a type, launch would read a folder named 2025 as a number.
        chosen = {
            name: ParameterValue(value, value_type=type(value))
            for name, value in bringup.parameters().items()
        }
        nodes = [
            Node(
                package=PACKAGE,
                executable=name,
                name=name,
                namespace=bringup.namespace,
                parameters=[*files, chosen],
                remappings=list(bringup.remappings().items()),
                output="screen",
                respawn=True,
                respawn_delay=RESTART_DELAY,
                sigterm_timeout=str(STOP_TIMEOUT),
                on_exit=stop_on_bad_input,
            )
            for name in bringup.nodes
        ]
        return [*nodes, _rviz(bringup)] if self.is_on("rviz") else nodes


def describe(
    arguments: Arguments, build: Callable[[Launch], Iterable[Any]], common: Arguments = _COMMON
) -> LaunchDescription:
    arguments = {**arguments, **{k: v for k, v in common.items() if k not in arguments}}
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    start = OpaqueFunction(
        function=lambda context: list(build(Launch(context.launch_configurations)))
    )
    return LaunchDescription([*declared, start])


def stop_on_bad_input(event: Any, context: Any) -> list[Any]:
    """A restart would not cure it."""
    return [Shutdown(reason="bad input")] if event.returncode == 2 else []


def is_installed(package: str) -> bool:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        return False
    return True


def _rviz(bringup: Bringup) -> Any:
    if not is_installed("rviz2"):
        return LogInfo(msg="RViz is not started: rviz2 is not installed.")
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return LogInfo(msg="RViz is not started: there is no display.")
    view = Path(get_package_share_directory(PACKAGE), "rviz", "splat_slam.rviz")
    prefix = bringup.namespace.rstrip("/")
    topics = {f"{NAMESPACE}/{name}": f"{prefix}/{name}" for name in _SHOWN_IN_RVIZ}
    topics["/goal_pose"] = f"{bringup.robot}/goal_pose"
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=bringup.robot or None,
        arguments=["--display-config", str(view)],
        parameters=[{"use_sim_time": bringup.use_sim_time}],
        remappings=list((topics | bringup.robot_remappings()).items()),
    )
