"""The settings that `ros2 param set` may change. A change to one node reaches all three."""

import json
import logging
from collections.abc import Callable, Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import String

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros import qos
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.loader import with_settings

_LOG = logging.getLogger(__name__)

CHANGEABLE = (
    *("grid.resolution", "grid.min_height", "grid.max_height", "grid.max_slope_degrees"),
    *("grid.robot_radius", "ros.map_period", "ros.render_period", "ros.autosave_period"),
    *("ros.refine_seconds", "ros.remote_map_rate"),
)
_TOPIC = "internal/settings"


class LiveSettings:
    """Each node latches all the changes that it knows, so one that restarts gets them back."""

    def __init__(
        self, node: Node, config: Config, followers: Sequence[Callable[[Config], None]]
    ) -> None:
        self._node, self._config, self._followers = node, config, followers
        self._changes: dict[str, Any] = {}
        # The highest version wins. Its author's name settles a tie.
        self._version, self._is_copying = (0, ""), False
        self._publisher = node.create_publisher(String, _TOPIC, qos.latched())
        node.create_subscription(String, _TOPIC, self._on_news, qos.latched(5))
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {each.name: each.value for each in parameters if each.name in CHANGEABLE}
        if changes:
            try:
                self._config = with_settings(self._config, changes)
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self._changes |= changes
            if not self._is_copying:
                self._version = self._version[0] + 1, self._node.get_name()
            self._publisher.publish(String(data=json.dumps([*self._version, self._changes])))
            for follower in self._followers:
                follower(self._config)
        return SetParametersResult(successful=True)

    def _on_news(self, message: String) -> None:
        number, author, changes = json.loads(message.data)
        if (number, author) > self._version:
            self._version, self._is_copying = (number, author), True
            parameters = [Parameter(name, value=value) for name, value in changes.items()]
            result = self._node.set_parameters_atomically(parameters)
            self._is_copying = False
            if not result.successful:
                _LOG.warning("A change to the %s node does not fit here. %s", author, result.reason)
