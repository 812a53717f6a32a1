"""The keyframes' poses as the edges between them have it."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import MAIN_PIECE, Constraint, Correction, KeyframeNode
from splat_slam_ros.graph.drift import loosened
from splat_slam_ros.graph.edges import RECENT, Edges, is_revisit
from splat_slam_ros.graph.factors.factor import Factor
from splat_slam_ros.graph.factors.inertial import BiasPrior, Preintegration
from splat_slam_ros.graph.factors.wheels import WheelOdometry
from splat_slam_ros.graph.line_process import released_errors
from splat_slam_ros.graph.solver import Solver
from splat_slam_ros.map.keyframe_poses import KeyframePoses

logger = logging.getLogger(__name__)

# The tracker's edges carry the errors of the map that it tracked against (metres, radians, share).
_ODOMETRY_NOISE = (0.003, 0.002, 0.02)
# An edge that misses the estimate by more than this needs the whole graph to move.
_SURPRISE = (0.06, 0.04)
# An edge is false when it is left with this squared Mahalanobis error and this much in all.
_FALSE_ERROR, _FALSE_SIZE = 150.0, (0.02, 0.015)
# Above this error, which one true edge in a thousand has, a loop with so many rivals is doubted.
_STRAINED, _FEWEST_RIVALS = 22.5, 2
_KEYFRAMES_IN_A_SOLVE = 3  # small edges are gathered
_MOST_DISCARDS = 5  # in one optimisation


class PoseGraph:
    """Keyframes that edges connect form a group, and the group's root never moves."""

    def __init__(self) -> None:
        self.poses: dict[int, Pose] = {}
        self.pieces: dict[int, int] = {}
        self.edges = Edges()
        self.has_new_edges = False  # since it was made or restored
        self._roots: dict[int, int] = {}  # by keyframe
        self._solver = Solver()
        self._factors: dict[int, list[Factor]] = {}  # other than edges, by their newest keyframe
        self._stale: set[int] = set()  # the newer ends of edges that came since the last solve
        self._solve_from = math.inf  # the oldest keyframe that a new loop moves
        self._has_new_loop = False
        self._size_when_solved = 0

    @classmethod
    def restored(cls, poses: KeyframePoses) -> "PoseGraph":
        graph = cls()
        for node in poses.nodes.values():
            graph.add_node(node)
            graph.poses[node.id], graph.pieces[node.id] = poses[node.id], poses.piece(node.id)
        for edge in poses.constraints:
            if edge.first in poses and edge.second in poses:
                graph._join(edge, move=False)
                graph.edges.add(edge)
        return graph

    def add_node(self, node: KeyframeNode) -> None:
        edge = node.odometry
        if edge is None or edge.first not in self.poses:
            self.poses[node.id], self.pieces[node.id] = node.map_from_camera, node.piece
            self._roots[node.id] = node.id
            return
        self.poses[node.id] = se3.orthonormalized(self.poses[edge.first] @ edge.first_from_second)
        self.pieces[node.id] = self.pieces[edge.first]
        self._roots[node.id] = self._roots[edge.first]
        self.edges.add(loosened(replace(edge, kind="odometry"), *_ODOMETRY_NOISE))
        if node.id - 1 in self.poses and self.connects(node.id - 1, node.id):
            self._factors.setdefault(node.id, []).extend(_measurements(node))

    def add_edge(self, edge: Constraint) -> None:
        self._join(edge, move=True)
        # Solving everything after each twentieth of growth keeps the cost of a keyframe level.
        grown = len(self.poses) > 1.05 * self._size_when_solved
        if is_revisit(edge) and edge.kind == "loop" and grown:
            self._solve_from = 0
        elif is_revisit(edge) and self.surprises(edge):
            self._solve_from = min(self._solve_from, edge.first, edge.second)
        self.edges.add(edge)
        self.has_new_edges = True
        self._has_new_loop |= edge.kind != "local"
        self._stale.add(max(edge.first, edge.second))

    def add_factor(self, factor: Factor) -> None:
        """Any measurement but an edge. It joins no pieces, and is never discarded."""
        self._factors.setdefault(max(factor.keyframes), []).append(factor)
        self._stale.add(max(factor.keyframes))
        self.has_new_edges = True

    def replace(self, false_edges: Iterable[Constraint], edge: Constraint) -> None:
        """In one step, because the false edges may be all that joins two pieces."""
        for false_edge in false_edges:
            self._discard(false_edge)
        self.add_edge(edge)
        self._solve_from = 0

    def connects(self, first: int, second: int) -> bool:
        return self._roots[first] == self._roots[second]

    def between(self, first: int, second: int) -> Pose:
        """first_from_second"""
        return se3.inverse(self.poses[first]) @ self.poses[second]

    def surprises(self, edge: Constraint) -> bool:
        return not self.connects(edge.first, edge.second) or self._misses(edge, *_SURPRISE)

    def move_main_piece(self, keyframe: int, map_from_keyframe: Pose) -> None:
        motion = map_from_keyframe @ se3.inverse(self.poses[keyframe])
        for other, piece in self.pieces.items():
            if piece == MAIN_PIECE:
                self.poses[other] = motion @ self.poses[other]

    def optimize(self, everything: bool = False) -> list[int]:
        """Fits the poses to the new edges, and returns the keyframes that it may have moved."""
        if everything or self._solve_from < math.inf:
            keyframes = self._bent_from(0 if everything else self._solve_from)
            if len(keyframes) == len(self.poses):
                self._size_when_solved = len(keyframes)
        elif len(self._stale) >= _KEYFRAMES_IN_A_SOLVE or self._has_new_loop:
            keyframes = sorted(self._stale.union(islice(reversed(self.poses), RECENT)))
        else:
            return []
        self._stale, self._solve_from, self._has_new_loop = set(), math.inf, False
        free = {keyframe for keyframe in keyframes if self._roots[keyframe] != keyframe}
        for _ in range(_MOST_DISCARDS + 1):
            if not self._solve_and_discard(keyframes, free):
                break
        return keyframes

    def as_correction(self, version: int) -> Correction:
        keyframes = sorted(self.poses)
        return Correction(
            version,
            np.array(keyframes, np.int32),
            np.array([self.poses[keyframe] for keyframe in keyframes]).reshape(-1, 4, 4),
            np.array([self.pieces[keyframe] for keyframe in keyframes], np.int32),
            tuple(edge for edge in self.edges if edge.kind != "odometry"),
        )

    def _bent_from(self, oldest: float) -> list[int]:
        """The keyframes that a loop back to this one can move.

        They reach back as far as earlier loops tie them. The rest only hangs on, and stays.
        """
        found, oldest = [], min([oldest, *self._stale])
        for keyframe in sorted(self.poses, reverse=True):
            if keyframe < oldest - RECENT:
                break
            found.append(keyframe)
            if oldest > 0:
                oldest = min(oldest, self.edges.reach_back(keyframe))
        return found[::-1]

    def _solve_and_discard(self, keyframes: list[int], free: set[int]) -> bool:
        """A false edge strains its honest neighbours too, so not all that are strained go."""
        edges = self.edges.touching(keyframes)
        if not edges:
            return False
        others = [factor for key in keyframes for factor in self._factors.get(key, ())]
        errors = self._solve([*(self.edges.factors[edge] for edge in edges), *others], free)
        strained = {
            edge: error
            for edge, error in zip(edges, errors, strict=False)
            if error > _STRAINED and self._misses(edge, *_FALSE_SIZE)
        }
        if any(map(is_revisit, strained)) and self._discard_false_loops(
            edges, errors, others, free
        ):
            return True
        worst = max(strained, key=strained.__getitem__, default=None)
        if worst is None or strained[worst] < _FALSE_ERROR:
            return False
        if worst.kind == "odometry":
            # It may be all that holds a keyframe, so it stays, with next to no weight.
            self.edges.add(replace(worst, information=worst.information / strained[worst]))
        else:
            self._discard(worst)
        return True

    def _discard_false_loops(
        self, edges: list[Constraint], errors: list[float], others: list[Factor], free: set[int]
    ) -> bool:
        """Any number at once. A loop goes only where others vouch for the same two places."""
        loops = {
            edge: error
            for edge, error in zip(edges, errors, strict=False)
            if is_revisit(edge) and len(self.edges.alongside(edge, RECENT)) > _FEWEST_RIVALS
        }
        if max(loops.values(), default=0) < _STRAINED:
            return False
        rest = [*(self.edges.factors[edge] for edge in edges if edge not in loops), *others]
        before, count = dict(self.poses), len(self.edges.factors)
        released = released_errors(
            [self.edges.factors[edge] for edge in loops],
            np.array(list(loops.values())),
            lambda weighted: np.array(self._solve([*weighted, *rest], free)[: len(loops)]),
            _STRAINED,
        )
        false = {
            edge
            for edge, error in zip(loops, released, strict=True)
            if error > _FALSE_ERROR and self._misses(edge, *_FALSE_SIZE)
        }
        for edge in (edge for edge in loops if edge in false):
            rivals = self.edges.alongside(edge, RECENT)
            if not false.issuperset(rivals):
                self._discard(edge)
        if len(self.edges.factors) == count:
            self.poses.update(before)
        return len(self.edges.factors) < count

    def _solve(self, factors: list[Factor], free: set[int]) -> list[float]:
        moved, errors = self._solver.solve(factors, self.poses, free, self._roots)
        self.poses.update(moved)
        return errors

    def _discard(self, edge: Constraint) -> None:
        logger.info("Discarded the edge from keyframe %d to %d.", edge.first, edge.second)
        self.edges.remove(edge)

    def _misses(self, edge: Constraint, metres: float, radians: float) -> bool:
        error = se3.inverse(edge.first_from_second) @ self.between(edge.first, edge.second)
        return not se3.is_within(error, metres, radians)

    def _join(self, edge: Constraint, *, move: bool) -> None:
        """The lower piece keeps its frame, and the other moves as one body to meet the edge."""
        if self.connects(edge.first, edge.second):
            return
        kept, joining = sorted(
            (edge.first, edge.second), key=lambda key: (self.pieces[key], self._roots[key])
        )
        motion = self.poses[edge.first] @ edge.first_from_second
        motion = motion @ se3.inverse(self.poses[edge.second])
        if joining == edge.first:
            motion = se3.inverse(motion)
        for keyframe in [key for key in self.poses if self.connects(key, joining)]:
            self._roots[keyframe] = self._roots[kept]
            self.pieces[keyframe] = self.pieces[kept]
            if move:
                self.poses[keyframe] = motion @ self.poses[keyframe]


def _measurements(node: KeyframeNode) -> list[Factor]:
    """What the robot's other sensors say of the way from the keyframe before."""
    ends, factors = (node.id - 1, node.id), list[Factor]()
    if node.wheels is not None:
        factors.append(WheelOdometry(ends, node.wheels.first_from_second, node.wheels.information))
    if node.inertial is not None:
        factors += [Preintegration(ends, node.inertial), BiasPrior(ends[1:], node.inertial)]
    return factors
