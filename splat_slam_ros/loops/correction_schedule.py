"""Decides when the other workers must hear of the graph's poses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Message
from splat_slam_ros.graph.pose_graph import PoseGraph
from splat_slam_ros.map.keyframe_poses import KeyframePoses

# How far a point this many metres before a keyframe has moved: enough for a correction in due
# course, and enough for one at once.
_REACH = 1.5
_NOTICEABLE, _URGENT = 0.005, 0.05
# Between small corrections. Each lists the whole graph, so they get rarer as it grows.
_KEYFRAMES_BETWEEN, _GROWTH_BETWEEN = 5, 0.03
_NOTICEABLE_READOUT = 0.004  # seconds


class CorrectionSchedule:
    """A correction moves every splat, so small ones are gathered."""

    def __init__(self, published: KeyframePoses) -> None:
        self._published = published
        self._shift = 0.0
        self._keyframes_then = 0

    def insist(self) -> None:
        self._shift = np.inf

    def note_moved(self, graph: PoseGraph, keyframes: Sequence[int]) -> None:
        if keyframes:
            now = np.array([graph.poses[keyframe] for keyframe in keyframes])
            change = se3.inverse(self._published.stack(keyframes)) @ now - np.eye(4)
            shifts = np.linalg.norm(change @ np.array([0, 0, _REACH, 1]), axis=1)
            self._shift = max(self._shift, float(shifts.max()))

    def due(self, graph: PoseGraph, readout: float) -> list[Message]:
        added = len(self._published) - self._keyframes_then
        rested = added >= max(_KEYFRAMES_BETWEEN, _GROWTH_BETWEEN * self._keyframes_then)
        if abs(readout - self._published.readout) > _NOTICEABLE_READOUT:
            self._shift = max(self._shift, _NOTICEABLE)
        if self._shift < (_NOTICEABLE if rested else _URGENT):
            return []
        correction = replace(graph.as_correction(self._published.version + 1), readout=readout)
        self._published.apply(correction)
        self._shift, self._keyframes_then = 0.0, len(self._published)
        return [correction]
