"""The edges of the pose graph, and the walks over them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from splat_slam_ros.core.messages import Constraint
from splat_slam_ros.graph.drift import step_cost
from splat_slam_ros.graph.factors.relative_pose import RelativePose

# Keyframes fewer than this apart belong to one visit.
RECENT = 15


def is_revisit(edge: Constraint) -> bool:
    far_apart = abs(edge.second - edge.first) >= RECENT
    return edge.kind == "loop" or (far_apart and edge.kind != "odometry")


class Edges:
    """Holds one edge of each kind for a pair of keyframes; a newer one replaces it."""

    def __init__(self) -> None:
        self._costs: dict[Constraint, float] = {}  # in the order of adding
        self.factors: dict[Constraint, RelativePose] = {}
        self._at: dict[int, list[Constraint]] = defaultdict(list)

    def __iter__(self) -> Iterator[Constraint]:
        return iter(self._costs)

    def add(self, edge: Constraint) -> None:
        for other in list(self._at[edge.second]):
            if (other.first, other.second, other.kind) == (edge.first, edge.second, edge.kind):
                self.remove(other)
        self._costs[edge] = step_cost(edge)
        ends = edge.first, edge.second
        self.factors[edge] = RelativePose(ends, edge.first_from_second, edge.information)
        self._at[edge.first].append(edge)
        self._at[edge.second].append(edge)

    def remove(self, edge: Constraint) -> None:
        del self._costs[edge], self.factors[edge]
        self._at[edge.first].remove(edge)
        self._at[edge.second].remove(edge)

    def touching(self, keyframes: Iterable[int]) -> list[Constraint]:
        return list(dict.fromkeys(edge for key in keyframes for edge in self._at.get(key, ())))

    def reach_back(self, keyframe: int) -> float:
        """The oldest keyframe of an earlier visit that an edge ties this one to."""
        ends = (min(edge.first, edge.second) for edge in self._at.get(keyframe, ()))
        return min((end for end in ends if keyframe - end >= RECENT), default=math.inf)

    def around(self, keyframe: int, steps: int) -> set[int]:
        """The keyframes within so many edges."""
        found, front = {keyframe}, {keyframe}
        for _ in range(steps):
            front = {end for e in self.touching(front) for end in (e.first, e.second)} - found
            found |= front
        return found

    def alongside(self, edge: Constraint, within: int) -> list[Constraint]:
        """The revisits that have each end within so many keyframes of an end of this edge."""
        low, high = sorted((edge.first, edge.second))
        return [
            other
            for other in self.touching(range(high - within, high + within + 1))
            if is_revisit(other)
            and abs(min(other.first, other.second) - low) <= within
            and abs(max(other.first, other.second) - high) <= within
        ]

    def closure(self, edge: Constraint) -> Iterator[Constraint]:
        """All the edges of one stretch of revisiting. They are right or wrong together."""
        found, known = [edge], {edge}
        for member in found:
            yield member
            found += (new := [each for each in self.alongside(member, RECENT) if each not in known])
            known.update(new)

    def path(
        self, start: int, end: int, without: Collection[Constraint] = ()
    ) -> list[Constraint] | None:
        """The surest way between two keyframes, by Dijkstra's algorithm."""
        queue, best = [(0.0, start)], {start: 0.0}
        came_by: dict[int, Constraint] = {}
        while queue and queue[0][1] != end:
            cost, keyframe = heapq.heappop(queue)
            for edge in self._at[keyframe] if cost <= best[keyframe] else ():
                other, total = edge.first + edge.second - keyframe, cost + self._costs[edge]
                if total < best.get(other, float("inf")) and edge not in without:
                    best[other], came_by[other] = total, edge
                    heapq.heappush(queue, (total, other))
        if not queue:
            return None
        path = []
        while end != start:
            path.append(came_by[end])
            end = path[-1].first + path[-1].second - end
        return path[::-1]
