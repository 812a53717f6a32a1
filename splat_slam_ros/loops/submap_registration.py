"""Checks a loop against the splats at both of its ends.

The new keyframe is tracked against the old splats (2DGS-SLAM, III-G). Then the two submaps are
registered by localising the best views of each in the other (LoopSplat, 3.2).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Constraint, PlacedBlocks
from splat_slam_ros.graph.drift import loosened
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase
from splat_slam_ros.loops.verification.gates import MIN_OVERLAP, Comparison, compare
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.alignment import DEPTH_ALONE, Pyramid, align, free_directions
from splat_slam_ros.sensors.view import View, halved, view_from_rendering

# An end of a loop takes this many keyframes to each side within its submap, and beyond it.
_IN_SUBMAP, _BEYOND = 7, 3
_VIEW_PAIRS = 2
# A view that lands further than this from where the keyframes put it has slid (metres, radians).
_MOST_SLIDE = (0.1, 0.06)
# Without features, the poses may be this far off, and the splats are drawn so many times.
_MOST_DRIFT, _SEARCH_RENDERS = (0.5, 0.35), 3
_TURNS = (-0.12, 0.0, 0.12)  # radians about each axis, between which an alignment finds its way
# Views then have to agree to within this.
_SAME_ANSWER = (0.03, 0.015)
# Splats hold the errors of all the poses that made them (metres, radians).
_MAP_NOISE = (0.01, 0.005)
# Beside an edge between two images they add little, and those errors would count twice.
_BESIDE_IMAGES = (0.03, 0.015)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A loop that the keyframes' own images support, or only their poses."""

    edge: Constraint
    old: tuple[int, ...]  # the keyframes around `edge.first`
    new: tuple[int, ...]  # and around `edge.second`


@dataclass(frozen=True, eq=False)
class _Vote:
    old_from_new: Pose  # between the map coordinates of the two ends
    information: Array  # (6, 6), at the localised view
    comparison: Comparison
    holds: bool
    is_free: Callable[[], bool]  # to slide, as along a bare wall


def is_measured(edge: Constraint) -> bool:
    return bool(edge.information.any())


def propose(edge: Constraint, poses: KeyframePoses) -> Proposal:
    def around(centre: int, other: int) -> tuple[int, ...]:
        return tuple(
            key
            for key in range(centre - _IN_SUBMAP, centre + _IN_SUBMAP + 1)
            if key in poses
            and poses.piece(key) == poses.piece(centre)
            and abs(key - centre) < abs(key - other)
            and (
                abs(key - centre) <= _BEYOND
                or poses.nodes[key].submap == poses.nodes[centre].submap
            )
        )

    return Proposal(edge, around(edge.first, edge.second), around(edge.second, edge.first))


def average_poses(poses: Sequence[Pose], weights: Sequence[float]) -> Pose:
    """The weighted chordal mean of the rotations (equation 7), and that of the translations."""
    return se3.orthonormalized(np.average(poses, axis=0, weights=weights))


class SubmapRegistration:
    def __init__(
        self,
        proposal: Proposal,
        placed: PlacedBlocks,
        poses: KeyframePoses,
        places: KeyframeDatabase,
        renderer: Renderer,
    ) -> None:
        self._proposal, self._poses, self._places = proposal, poses, places
        self._renderer = renderer
        self._store = SplatStore(allocate=renderer.allocate)
        self._store.put(placed, poses)
        edge = proposal.edge
        self._guess = poses[edge.first] @ edge.first_from_second @ se3.inverse(poses[edge.second])

    def edges(self) -> list[Constraint] | None:
        """None if the splats contradict the loop; no edges if too few are in view to tell."""
        if not is_measured(self._proposal.edge):
            return self._searched()
        tracked = self._localize(self._proposal.edge.second, is_new=True)
        if tracked is None:
            return []
        if not tracked.holds:
            return None if not tracked.comparison.passes else []
        loop = self._edge([tracked])
        votes = [tracked, *(vote for vote in self._best_views() if vote and vote.holds)]
        if len(votes) == 1:
            return [loop]
        return [loop, self._edge(votes)]

    def _searched(self) -> list[Constraint]:
        """No image vouches for this loop, so views of both ends must find it by themselves."""
        edge, prior = self._proposal.edge, self._guess
        votes = []
        for keyframe, is_new in ((edge.second, True), (edge.first, False)):
            self._guess = prior
            for count in range(_SEARCH_RENDERS):
                vote = self._localize(keyframe, is_new=is_new, widely=not count)
                if vote is None:
                    return []
                self._guess = vote.old_from_new
            if vote is None or not vote.holds or vote.is_free():
                return []
            votes.append(vote)
        loop, other = self._edge(votes[:1]), self._edge(votes[1:])
        if not (
            se3.is_within(
                se3.inverse(loop.first_from_second) @ other.first_from_second, *_SAME_ANSWER
            )
            and se3.is_within(
                se3.inverse(edge.first_from_second) @ loop.first_from_second, *_MOST_DRIFT
            )
        ):
            return []
        return [replace(self._edge(votes), kind="loop")]

    def _best_views(self) -> list[_Vote | None]:
        proposal, places = self._proposal, self._places
        pairs = [
            pair for pair in product(proposal.old, proposal.new) if all(k in places for k in pair)
        ]
        pairs.sort(key=lambda pair: -places.retrieval.similarity(*pair))
        old = list(dict.fromkeys(pair[0] for pair in pairs))[:_VIEW_PAIRS]
        new = dict.fromkeys([proposal.edge.second, *(pair[1] for pair in pairs)])
        return [self._localize(key, is_new=False) for key in old] + [
            self._localize(key, is_new=True) for key in list(new)[1:_VIEW_PAIRS]
        ]

    def _localize(self, keyframe: int, *, is_new: bool, widely: bool = False) -> _Vote | None:
        """Tracks one end's view against the other end's splats."""
        rows = self._store.rows()
        owners = self._proposal.old if is_new else self._proposal.new
        rows = rows[np.isin(self._store.state["keyframe"][rows], owners)]
        view, pose = self._places.views[keyframe], self._poses[keyframe]
        start = (self._guess if is_new else se3.inverse(self._guess)) @ pose
        drawn = self._renderer.render(self._store.params, rows, view.camera, start)
        reference = view_from_rendering(view.camera, drawn)
        if (reference.depth[view.depth > 0] > 0).sum() <= 1.5 * MIN_OVERLAP * view.depth.size:
            return None
        pyramids = Pyramid(reference), Pyramid(view)
        found = align(*pyramids, _best_start(reference, view) if widely else np.eye(4))
        slide = found.reference_from_moving
        comparison = compare(reference, view, slide)
        other_from_own = start @ slide @ se3.inverse(pose)
        return _Vote(
            other_from_own if is_new else se3.inverse(other_from_own),
            found.information,
            comparison,
            se3.is_within(slide, *_MOST_SLIDE) and comparison.passes,
            lambda: bool(free_directions(*pyramids, found).size),
        )

    def _edge(self, votes: list[_Vote]) -> Constraint:
        """The votes' mean, between the loop's keyframes. The first vote is the new keyframe's."""
        first, second = self._proposal.edge.first, self._proposal.edge.second
        mean = average_poses(
            [se3.inverse(self._poses[first]) @ v.old_from_new @ self._poses[second] for v in votes],
            [1 / max(vote.comparison.depth_error, 1e-4) for vote in votes],
        )
        edge = Constraint(
            first, second, mean, votes[0].information, "loop" if len(votes) == 1 else "refinement"
        )
        return loosened(edge, *(_BESIDE_IMAGES if is_measured(self._proposal.edge) else _MAP_NOISE))


def _best_start(reference: View, view: View) -> Pose:
    """Aligns thumbnails from several turns, by depth alone and then with colour."""
    small = Pyramid(halved(halved(reference))), Pyramid(halved(halved(view)))
    found = []
    for turn in product(_TURNS, repeat=3):
        start = se3.exp(np.array([0, 0, 0, *turn]))
        start = align(*small, start, depth_weight=DEPTH_ALONE).reference_from_moving
        found.append(align(*small, start))
    return max(found, key=lambda each: each.score).reference_from_moving
