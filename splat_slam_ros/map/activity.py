"""Which keyframes, and so which splats, are active.

Drift grows with each edge of the keyframe graph, so only the part of the map within a few edges
of the camera can be trusted to line up with it. A loop edge brings an old part back.
"""

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.map.store import SplatStore

_ACTIVE_EDGES = 12
# In a densely linked graph, so many of the nearest are enough, and keep the cost flat.
_MOST_KEYFRAMES = 256


class Activity:
    def __init__(self, poses: KeyframePoses) -> None:
        self._poses = poses
        self._neighbours: dict[int, list[int]] = {}
        self._built_for: tuple[int, int] | None = None
        self._masks: dict[int, Array] = {}

    def keyframes(self, around: int) -> Array:
        """A mask over keyframe ids. Its last element is False, and stands for all newer ids."""
        self._follow_graph()
        if around not in self._masks:
            found, front = {around}, {around}
            for _ in range(_ACTIVE_EDGES):
                front = {other for one in front for other in self._neighbours[one]} - found
                found |= front
                if len(found) >= _MOST_KEYFRAMES:
                    break
            self._masks[around] = np.zeros(self._poses.newest + 2, bool)
            self._masks[around][list(found)] = True
        return self._masks[around]

    def _follow_graph(self) -> None:
        poses = self._poses
        if self._built_for == (poses.version, len(poses)):
            return
        edges = []
        if self._built_for is None or self._built_for[0] != poses.version:
            self._neighbours, edges = {}, list(poses.constraints)
        for keyframe in poses.nodes.keys() - self._neighbours.keys():
            self._neighbours[keyframe] = []
            odometry = poses.nodes[keyframe].odometry
            edges += [odometry] if odometry else []
        for edge in edges:
            if edge.first in poses and edge.second in poses:
                self._neighbours[edge.first].append(edge.second)
                self._neighbours[edge.second].append(edge.first)
        self._built_for, self._masks = (poses.version, len(poses)), {}


def are_active(store: SplatStore, rows: Array, keyframes: Array) -> Array:
    """For each row, whether its closest keyframe or the last to see it is in the mask."""
    if keyframes[:-1].all():
        return np.ones(len(rows), bool)
    rows = rows.astype(np.intp)
    active = keyframes.take(store.state["last_seen"][rows], mode="clip")
    others = np.flatnonzero(~active)
    active[others] = keyframes.take(store.state["keyframe"][rows[others]], mode="clip")
    return active
