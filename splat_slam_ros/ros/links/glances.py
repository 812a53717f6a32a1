"""A frame a second from tracking to mapping, in which to look for lasting changes.

Localising makes no keyframes, so mapping would otherwise see no images.
"""

from collections import deque
from contextlib import suppress
from typing import Any

from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import TrackedFrame
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.frame_codec import decode_frame, encode_frame
from splat_slam_ros.ros import cdr, qos
from splat_slam_ros.ros.event_loop import EventLoop

_TOPIC = "internal/glances"
# A frame's pose comes by another way. It is looked for among this many of the newest.
_RECENT_POSES = 100


class GlanceSender:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(UInt8MultiArray, _TOPIC, qos.reliable(1))
        self._sent_ns = 0

    def offer(self, frame: Frame) -> None:
        is_due = abs(frame.stamp_ns - self._sent_ns) >= SECOND_NS
        if is_due and self._publisher.get_subscription_count():
            self._sent_ns = frame.stamp_ns
            self._publisher.publish(cdr.write_bytes(encode_frame(frame)))


class GlanceReceiver:
    def __init__(self, loop: EventLoop) -> None:
        self._loop, self._frames = loop, deque[Frame](maxlen=3)
        self._subscription: Any = None

    def listen(self, wanted: bool) -> None:
        """Tracking spends nothing on glances while nobody listens."""
        if wanted and self._subscription is None:
            profile = qos.reliable(2)
            self._subscription = self._loop.subscribe(
                UInt8MultiArray, _TOPIC, self._on_glance, profile, raw=True
            )
        elif not wanted and self._subscription is not None:
            self._loop.unsubscribe(self._subscription)
            self._subscription = None
            self._frames.clear()

    def take(self, atlas: Atlas) -> tuple[Frame, TrackedFrame] | None:
        """The oldest frame whose pose has arrived."""
        if self._frames:
            poses = {each.stamp_ns: each for each in atlas.frames[-_RECENT_POSES:]}
            for frame in self._frames:
                if frame.stamp_ns in poses:
                    self._frames.remove(frame)
                    return frame, poses[frame.stamp_ns]
        return None

    def _on_glance(self, serialized: bytes) -> None:
        with suppress(ValueError, InputError):  # the links warn of a node of another release
            self._frames.append(decode_frame(bytes(cdr.read_bytes(serialized))))
