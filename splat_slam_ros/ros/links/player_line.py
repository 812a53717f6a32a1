"""The topics between a player and the tracking node."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from std_msgs.msg import UInt8MultiArray

from splat_slam_ros.ros import cdr, qos
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.links import codec
from splat_slam_ros.ros.links.control import Played, Progress

_TOPICS = {Played: "internal/played", Progress: "internal/progress"}
# From the mapping node: the ROS time at which its grid last held every keyframe.
MAPPED_UNTIL = "internal/mapped_until"


class PlayerLine:
    """Hears messages of one of the two kinds, and sends the other. Each tells the whole state."""

    def __init__(
        self, loop: EventLoop, hears: type, callback: Callable[[Any], None], *, wakes: bool
    ) -> None:
        self._hears, self._callback = hears, callback
        outgoing = _TOPICS[Progress if hears is Played else Played]
        self._publisher = loop.node.create_publisher(UInt8MultiArray, outgoing, qos.reliable(10))
        loop.subscribe(
            UInt8MultiArray, _TOPICS[hears], self._take, qos.reliable(10), raw=True, wakes=wakes
        )

    @property
    def has_listener(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def send(self, message: Played | Progress) -> None:
        self._publisher.publish(cdr.write_bytes(codec.encode(message)))

    def _take(self, serialized: bytes) -> None:
        message = None
        with suppress(ValueError):  # a player of another release can still publish images
            message = codec.decode(cdr.read_bytes(serialized))
        if isinstance(message, self._hears):
            self._callback(message)
