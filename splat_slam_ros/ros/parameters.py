"""The settings as ROS parameters."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.live_settings import CHANGEABLE, LiveSettings
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.listing import list_settings
from splat_slam_ros.settings.loader import load_config, with_settings

_LOG = logging.getLogger(__name__)
_FOLLOWERS: WeakKeyDictionary[Node, list[Callable[[Config], None]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class SessionOptions:
    out: str = ""
    force: bool = False
    map: str = ""
    localize: bool = False
    run: str = ""


_SESSION_DESCRIPTIONS = {
    "out": "The folder to save in. Empty means a new dated one.",
    "force": "Overwrite what is in that folder.",
    "map": "A saved map to start from.",
    "localize": "Track in that map without changing it.",
    "run": "Any name. A node restarted under the same name resumes its run.",
}


def declare_settings(node: Node) -> Config:
    preset = _declare(node, "preset", "", "A named set of settings, under all other parameters.")
    values = {}
    for setting in list_settings(load_config(preset=str(preset))):
        choices = f"One of: {', '.join(setting.choices)}." if setting.choices else ""
        default = list(setting.value) if isinstance(setting.value, tuple) else setting.value
        values[setting.name] = _declare(node, setting.name, default, setting.description, choices)
    _warn_of_unknown(node, set(values))
    config = with_settings(Config(), values)
    LiveSettings(node, config, _FOLLOWERS.setdefault(node, []))
    return config


def follow_settings(node: Node, callback: Callable[[Config], None]) -> None:
    """Calls back, in the node's main loop, whenever a setting has changed at run time."""
    _FOLLOWERS.setdefault(node, []).append(callback)


def declare_session(node: Node) -> SessionOptions:
    values = {}
    for key, default in vars(SessionOptions()).items():
        value = _declare(node, f"session.{key}", default, _SESSION_DESCRIPTIONS[key])
        if isinstance(default, bool) and not isinstance(value, bool):
            raise InputError(f"The parameter session.{key} is {value!r}; give true or false.")
        values[key] = type(default)(value)
    return SessionOptions(**values)


def _declare(node: Node, name: str, default: Any, description: str, choices: str = "") -> Any:
    # Dynamic typing lets a file say 6 for 6.0; the settings' own checks follow.
    descriptor = ParameterDescriptor(
        description=description,
        additional_constraints=choices,
        read_only=name not in CHANGEABLE,
        dynamic_typing=True,
    )
    return node.declare_parameter(name, default, descriptor).value


def _warn_of_unknown(node: Node, known: set[str]) -> None:
    """Not an error, since parameters under `/**` may be meant for a robot's other nodes."""
    for name in node._parameter_overrides:
        if name not in known and "." in name and not name.startswith(("session.", "qos_")):
            try:
                with_settings(Config(), {name: ""})
            except InputError as error:
                _LOG.warning("%s It is ignored.", error)
