"""A subscription that adapts to whoever publishes."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rclpy.qos import ReliabilityPolicy

from splat_slam_ros.ros import qos
from splat_slam_ros.ros.event_loop import EventLoop

_ACTIVE_FOR = 1.0


def type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


class Stream:
    """Reliable where every publisher is, since best effort loses large images.

    `readers` turn each accepted type's serialised form into what `callback` takes. The topic is
    the first of `name` with each suffix that has a publisher.
    """

    def __init__(
        self,
        loop: EventLoop,
        name: str,
        readers: Mapping[type, Callable[[bytes], Any]],
        callback: Callable[[Any], None],
        *,
        suffixes: Sequence[str] = ("",),
        depth: int = 5,
        wakes: bool = True,
    ) -> None:
        resolved = loop.node.resolve_topic_name(name)
        self.name = name
        self.kinds = {type_name(kind): kind for kind in readers}
        self.heard_at = -float("inf")
        self._topics = [resolved + suffix * (not resolved.endswith(suffix)) for suffix in suffixes]
        # A RealSense D405 has no image_raw with drivers up to 4.57.
        self._topics += [
            topic.replace("/color/image_raw", "/color/image_rect_raw")
            for topic in self._topics
            if "/color/image_raw" in topic
        ]
        self._loop, self._readers, self._callback = loop, readers, callback
        self._depth, self._wakes = depth, wakes
        self._choice = (self._topics[0], next(iter(readers)), True)
        self._subscription = self._subscribe()

    @property
    def topic(self) -> str:
        return self._choice[0]

    @property
    def silence(self) -> float:
        return time.monotonic() - self.heard_at

    @property
    def has_publisher(self) -> bool:
        return bool(self._loop.node.count_publishers(self.topic))

    def adapt(self) -> None:
        if self.silence < _ACTIVE_FOR:
            return
        for topic in self._topics:
            offers = self._loop.node.get_publishers_info_by_topic(topic)
            offers = [offer for offer in offers if offer.topic_type in self.kinds]
            if offers:
                policies = {offer.qos_profile.reliability for offer in offers}
                reliable = policies == {ReliabilityPolicy.RELIABLE}
                self._choose((topic, self.kinds[offers[0].topic_type], reliable))
                return

    def _choose(self, choice: tuple[str, type, bool]) -> None:
        if choice != self._choice:
            self._loop.unsubscribe(self._subscription)
            self._choice = choice
            self._subscription = self._subscribe()

    def _subscribe(self) -> Any:
        topic, kind, reliable = self._choice
        profile = (qos.reliable if reliable else qos.best_effort)(self._depth)
        return self._loop.subscribe(kind, topic, self._take, profile, raw=True, wakes=self._wakes)

    def _take(self, serialized: bytes) -> None:
        self.heard_at = time.monotonic()
        self._callback(self._readers[self._choice[1]](serialized))
