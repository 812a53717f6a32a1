"""What has to be settled before ROS starts."""

import importlib
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.shared_memory import start_janitor

DDS_PROFILE = Path(__file__).resolve().with_name("fastdds.xml")
# Fast DDS 3, from Kilted on, renamed the variable and a tag.
DDS_3_PROFILE = DDS_PROFILE.with_name("fastdds3.xml")
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_SHARED_MEMORY, _ROOM_FOR_SEGMENTS = Path("/dev/shm"), 160 << 20
_PACKAGES = (
    "rclpy",
    "diagnostic_msgs",
    "nav_msgs",
    "rosgraph_msgs",
    "sensor_msgs",
    "std_srvs",
    "tf2_msgs",
    "visualization_msgs",
)


def missing_ros() -> str | None:
    """What is wrong with ROS here and what to do about it, or None."""
    for package in _PACKAGES:
        try:
            importlib.import_module(package)
        except ImportError as error:
            return (
                f"This needs ROS 2, and {package} does not import ({error}). Source your ROS "
                "installation's setup.bash, or run `make setup` for a portable one."
            )
    return None


def require_ros() -> None:
    if problem := missing_ros():
        raise InputError(problem)


def dds_environment() -> dict[str, str]:
    """The variable that selects our Fast DDS profile, unless the user has a profile."""
    chosen = any(os.environ.get(name) for name in _PROFILE_VARIABLES)
    # Humble confines DDS to the host by transports of its own, beside which ours would be open.
    confined = os.environ.get("ROS_LOCALHOST_ONLY") == "1"
    is_here = any(Path(f"DEFAULT_{name}_PROFILES.xml").exists() for name in ("FASTRTPS", "FASTDDS"))
    if chosen or confined or is_here:
        return {}
    # A container has 64 MB unless told otherwise, and each process takes a segment of half that.
    if not _SHARED_MEMORY.is_dir() or shutil.disk_usage(_SHARED_MEMORY).free < _ROOM_FOR_SEGMENTS:
        return {}
    if os.environ.get("ROS_DISTRO", "") >= "kilted":  # names go by the alphabet
        return {_PROFILE_VARIABLES[1]: str(DDS_3_PROFILE)}
    return {_PROFILE_VARIABLES[0]: str(DDS_PROFILE)}


@contextmanager
def ros_node(name: str, namespace: str, arguments: Sequence[str] = ()) -> Iterator[Any]:
    """A node in a ROS context of its own. Signals are left to the caller."""
    from rclpy.context import Context
    from rclpy.node import Node

    os.environ.update(dds_environment())
    context = Context()
    try:
        context.init(list(arguments))
        node = Node(name, namespace=namespace, context=context)
    except Exception as error:  # rclpy's errors for bad arguments and names share no other base
        raise InputError(f"ROS cannot start the node {name}: {error}") from None
    dismiss_janitor = start_janitor()
    try:
        yield node
    except InputError:
        _release(node, dismiss_janitor)
        raise
    _release(node, dismiss_janitor)


def _release(node: Any, dismiss_janitor: Callable[[], None]) -> None:
    """Skipped after a crash, when other threads may still be using the node."""
    node.destroy_node()
    node.context.try_shutdown()
    dismiss_janitor()
