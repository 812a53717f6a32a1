"""What the loop closer needs of each sensor's keyframes."""

from typing import Protocol

from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import Constraint, KeyframeNode, PlaceMatch, PlaceQuery
from splat_slam_ros.graph.pose_graph import PoseGraph


class LoopFinder(Protocol):
    is_checked_by_splats: bool

    def __contains__(self, keyframe: int) -> bool: ...

    def add(self, node: KeyframeNode, frame: Frame) -> None: ...

    def detect(
        self, node: KeyframeNode, frame: Frame, graph: PoseGraph, before: float, enabled: bool
    ) -> list[Constraint]:
        """Adds the keyframe, and measures it against those whose ids are below `before`.

        Unless loops are `enabled`, only edges that join two pieces are sought.
        """

    def locate(self, query: PlaceQuery, graph: PoseGraph) -> PlaceMatch | None: ...
