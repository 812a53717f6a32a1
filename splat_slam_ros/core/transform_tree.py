"""A tree of named frames, as on ROS's /tf and /tf_static."""

from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.trajectory import SECOND_NS


@dataclass
class _Link:
    parent: str
    is_static: bool
    stamps: list[int] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)  # parent_from_child

    def at(self, stamp_ns: int | None, tolerance_ns: int) -> Pose | None:
        if self.is_static or stamp_ns is None:
            return self.poses[-1]
        if not self.stamps[0] - tolerance_ns <= stamp_ns <= self.stamps[-1] + tolerance_ns:
            return None
        after = bisect_left(self.stamps, stamp_ns)
        if after == len(self.stamps):
            return self.poses[-1]
        if after == 0 or self.stamps[after] == stamp_ns:
            return self.poses[after]
        start, end = self.stamps[after - 1 : after + 1]
        first, second = self.poses[after - 1 : after + 1]
        share = (stamp_ns - start) / (end - start)
        # Like tf2, along a straight line.
        position = first[:3, 3] + share * (second[:3, 3] - first[:3, 3])
        return se3.make_pose(se3.interpolate(first, second, share)[:3, :3], position)


def frame_name(frame_id: str) -> str:
    """ROS 1 allowed a leading slash, which means nothing."""
    return frame_id.lstrip("/")


class TransformTree:
    """Each frame has one parent: the last that was given. It is not thread-safe."""

    def __init__(self, history_ns: int = 10 * SECOND_NS) -> None:
        self._history_ns = history_ns
        self._links: dict[str, _Link] = {}

    def add(
        self, parent: str, child: str, parent_from_child: Pose, stamp_ns: int | None = None
    ) -> bool:
        """Adds a transform, static if it has no stamp. Refuses NaN, no name, or a cycle."""
        parent, child = frame_name(parent), frame_name(child)
        is_finite = np.isfinite(parent_from_child).all()
        if not (parent and child and is_finite) or child in self.chain(parent):
            return False
        link = self._links.get(child)
        if stamp_ns is None:
            self._links[child] = _Link(parent, True, [0], [parent_from_child])
            return True
        # A stamp long before the latest means that the clock was set back.
        if (
            link is None
            or link.is_static
            or link.parent != parent
            or stamp_ns < link.stamps[-1] - SECOND_NS
        ):
            link = self._links[child] = _Link(parent, False)
        index = bisect_left(link.stamps, stamp_ns)
        end = index + (link.stamps[index : index + 1] == [stamp_ns])
        link.stamps[index:end], link.poses[index:end] = [stamp_ns], [parent_from_child]
        stale = bisect_left(link.stamps, link.stamps[-1] - self._history_ns)
        del link.stamps[:stale], link.poses[:stale]
        return True

    def lookup(
        self, target: str, source: str, stamp_ns: int | None = None, tolerance_ns: int = 0
    ) -> Pose | None:
        """target_from_source at a stamp, or the latest; None where that is not known.

        Up to `tolerance_ns` outside the known stretch of time, the nearest transform stands in.
        """
        target_chain, source_chain = self.chain(target), self.chain(source)
        if target_chain[-1] != source_chain[-1]:
            return None
        shared = set(target_chain) & set(source_chain)
        common_from = []
        for chain in (target_chain, source_chain):
            pose = np.eye(4)
            for frame in chain[: -len(shared)]:
                step = self._links[frame].at(stamp_ns, tolerance_ns)
                if step is None:
                    return None
                pose = step @ pose
            common_from.append(pose)
        return se3.inverse(common_from[0]) @ common_from[1]

    def chain(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        frames = [frame_name(frame)]
        while link := self._links.get(frames[-1]):
            frames.append(link.parent)
        return frames

    def parent(self, frame: str) -> str | None:
        link = self._links.get(frame_name(frame))
        return link.parent if link else None

    def root(self, frame: str, below: tuple[str, ...] = ()) -> str:
        """The highest ancestor, stopping short of any frame in `below`."""
        chain, stops = self.chain(frame), set(map(frame_name, below))
        for child, parent in pairwise(chain):
            if parent in stops:
                return child
        return chain[-1]
