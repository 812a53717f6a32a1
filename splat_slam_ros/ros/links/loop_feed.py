"""The mapping node's way out to loop closure."""

from collections import deque
from dataclasses import dataclass

from splat_slam_ros.core.messages import Keyframe, PastKeyframe, Resume
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.ros.links.link import Link, supersedes

_MOST_ON_THE_LINK = 2
_MOST_WITH_IMAGES = 8


@dataclass(frozen=True)
class _Images:
    """Stands for a keyframe's images, which are fetched from the map when their turn comes."""

    keyframe: int


class LoopFeed:
    def __init__(self, link: Link, atlas: Atlas) -> None:
        self._link = link
        self._searched = atlas.poses.newest  # the newest keyframe whose loops were looked for
        self._queue: deque[object] | None = None  # None until the node has said hello

    @property
    def is_open(self) -> bool:
        return self._queue is not None

    @property
    def waiting(self) -> int:
        return len(self._queue or ())

    def close(self) -> None:
        self._queue = None

    def open(self, atlas: Atlas) -> None:
        nodes = atlas.poses.nodes
        resume = Resume("loop_closure", tuple(nodes.values()), atlas.poses.as_correction())
        self._queue = deque([resume, *(_Images(key) for key in nodes if key in atlas.images)])

    def put(self, message: object) -> None:
        if self._queue is None:
            return
        if isinstance(message, Keyframe) and len(self._queue) >= _MOST_WITH_IMAGES:
            message = _Images(message.node.id)
        self._queue = deque(old for old in self._queue if not supersedes(message, old))
        self._queue.append(message)

    def feed(self, atlas: Atlas) -> None:
        while self._queue and self._link.alive and self._link.backlog < _MOST_ON_THE_LINK:
            message = self._queue.popleft()
            if isinstance(message, _Images):
                key, frame = message.keyframe, atlas.images[message.keyframe]
                node = atlas.poses.nodes[key]
                is_past = key <= self._searched
                message = PastKeyframe(key, frame) if is_past else Keyframe(node, frame)
            if isinstance(message, Keyframe):
                self._searched = max(self._searched, message.node.id)
            self._link.send(message)
