"""Keeps false loops out of the graph, and takes out those that later evidence contradicts."""

import math
from collections import deque
from collections.abc import Iterable

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Constraint
from splat_slam_ros.graph.drift import explains
from splat_slam_ros.graph.edges import is_revisit
from splat_slam_ros.graph.pose_graph import PoseGraph

_REMEMBERED = 16
# Two edges agree when they ask for the same correction to within this (metres, radians).
_AGREE = (0.2, 0.08)
_NO_REPEAT = 1.0  # metres; nearer places do not pass for each other in a whole view


class Consistency:
    def __init__(self, graph: PoseGraph) -> None:
        self._graph = graph
        self._refused: deque[Constraint] = deque(maxlen=_REMEMBERED)

    def admits(self, edge: Constraint) -> bool:
        """Whether drift explains the edge, if need be once an outvoted closure is discarded."""
        if not self._graph.surprises(edge):
            return True
        path = self._graph.edges.path(edge.first, edge.second)
        if path is None:
            return True
        if explains(path, edge):
            return not self._may_be_a_repeat(edge)
        self._refused.append(edge)
        votes = _witnesses(other for other in self._refused if self._agree(edge, other))
        for rival in filter(is_revisit, path) if votes > 1 else ():
            if closure := _outvoted(self._graph.edges.closure(rival), votes):
                detour = self._graph.edges.path(edge.first, edge.second, set(closure))
                if detour is None or explains(detour, edge):
                    self._graph.replace(closure, edge)
                    self._refused.clear()
                    return True
        return False

    def _may_be_a_repeat(self, edge: Constraint) -> bool:
        """A refused match shows that the place repeats, as a warehouse's aisles do.

        After a long way, drift could explain a jump to the next repeat. So there, a loop must
        ask for less than half the distance between repeats.
        """
        repeats = [self._jump(other) for other in self._refused if not self._agree(edge, other)]
        return self._jump(edge) > max(min(repeats, default=math.inf) / 2, _NO_REPEAT)

    def _jump(self, edge: Constraint) -> float:
        estimate = self._graph.between(edge.first, edge.second)
        return se3.distance(se3.inverse(edge.first_from_second) @ estimate)

    def _agree(self, edge: Constraint, other: Constraint) -> bool:
        by_other = (
            self._graph.between(edge.first, other.first)
            @ other.first_from_second
            @ self._graph.between(other.second, edge.second)
        )
        error = se3.inverse(edge.first_from_second) @ by_other
        return se3.is_within(error, *_AGREE)


def _witnesses(edges: Iterable[Constraint]) -> int:
    """Edges from one image are one piece of evidence."""
    return len({max(edge.first, edge.second) for edge in edges})


def _outvoted(closure: Iterable[Constraint], votes: int) -> list[Constraint]:
    """Its edges, or none if it has as many witnesses. A closure can be as long as a lap."""
    found = []
    for edge in closure:
        found.append(edge)
        if _witnesses(found) >= votes:
            return []
    return found
