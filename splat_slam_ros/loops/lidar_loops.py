"""Finds loops, and a lost camera, by the keyframes' scans."""

from functools import cached_property
from heapq import nsmallest
from math import dist
from typing import TYPE_CHECKING

from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import (
    MAIN_PIECE,
    Constraint,
    KeyframeNode,
    PlaceMatch,
    PlaceQuery,
)
from splat_slam_ros.graph.edges import RECENT
from splat_slam_ros.graph.pose_graph import PoseGraph

if TYPE_CHECKING:
    from splat_slam_ros.loops.places.birds_eye import BirdsEye

_QUERY = -1  # in place of a keyframe's id
_NEAR = 2


class LidarLoops:
    is_checked_by_splats = False

    def __init__(self) -> None:
        self._keyframes: set[int] = set()

    def __contains__(self, keyframe: int) -> bool:
        return keyframe in self._keyframes

    @cached_property
    def _birds_eye(self) -> "BirdsEye":
        from splat_slam_ros.loops.places.birds_eye import BirdsEye

        return BirdsEye()

    def add(self, node: KeyframeNode, frame: Frame) -> None:
        assert frame.scan is not None
        self._keyframes.add(node.id)
        self._birds_eye.add(node.id, frame.scan)

    def detect(
        self, node: KeyframeNode, frame: Frame, graph: PoseGraph, before: float, enabled: bool
    ) -> list[Constraint]:
        self.add(node, frame)
        keyframe = node.id

        def eligible(other: int) -> bool:
            if other == _QUERY or other >= before:
                return False
            # A scan reaches all around, so a visit lasts longer than a camera's.
            is_old = enabled and abs(keyframe - other) >= 2 * RECENT
            return is_old or not graph.connects(other, keyframe)

        return self._birds_eye.matches(keyframe, eligible)

    def locate(self, query: PlaceQuery, graph: PoseGraph) -> PlaceMatch | None:
        """Tries the keyframes by the hint, then the main piece, then the others."""
        scan = query.frame.scan
        assert scan is not None
        if not len(scan.points):
            return None
        self._birds_eye.add(_QUERY, scan)
        main = {key for key in self._keyframes if graph.pieces[key] == MAIN_PIECE}
        near = set()
        if query.map_from_camera is not None:
            place = query.map_from_camera[:3, 3]
            near = set(nsmallest(_NEAR, main, lambda key: dist(graph.poses[key][:3, 3], place)))
        for group in (near, main, self._keyframes - main):
            for edge in self._birds_eye.matches(_QUERY, group.__contains__):
                return PlaceMatch(query.frame.stamp_ns, edge.first, edge.first_from_second)
        return None
