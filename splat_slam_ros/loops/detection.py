"""Measures a new keyframe against the keyframes that it has something in common with."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from splat_slam_ros.core.messages import MAIN_PIECE, Constraint
from splat_slam_ros.graph.drift import loosened
from splat_slam_ros.graph.edges import RECENT
from splat_slam_ros.graph.pose_graph import PoseGraph
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase, Observation
from splat_slam_ros.loops.look_alikes import rival
from splat_slam_ros.loops.places.covisibility import overlaps
from splat_slam_ros.loops.places.retrieval import candidates
from splat_slam_ros.loops.verification.two_view import TwoViewFit

# The overlap that makes a keyframe worth measuring against, and that is as good as any more.
_LEAST_OVERLAP, _AMPLE_OVERLAP = 0.3, 0.55
# An unjoined piece also tries so many of the most similar keyframes, and so many in turn.
_SIMILAR, _IN_TURN = 3, 4
_FEW_EDGES = 4
# No edge is surer than this (metres, radians).
_NOISE_FLOOR = (2e-4, 1e-4)


class Detection:
    """The search for one keyframe's edges, among the keyframes whose ids are below `before`."""

    def __init__(
        self,
        places: KeyframeDatabase,
        graph: PoseGraph,
        keyframe: int,
        observation: Observation,
        before: float,
    ) -> None:
        self._places, self._graph, self._before = places, graph, before
        self._keyframe, self._observation = keyframe, observation
        place = observation.place
        shares = overlaps(place.camera, place.samples, graph.poses[keyframe], graph.poses)
        self._overlaps = {
            other: share
            for other, share in shares.items()
            if other in places
            and other != keyframe
            and other < before
            and graph.connects(other, keyframe)
        }

    def edges(self, loops_enabled: bool) -> list[Constraint]:
        """With loops off, pieces of map are still joined."""
        if not loops_enabled:
            return self._way_back() or self._look_alikes(lambda other: False)
        revisits = self._revisits()
        # Once the inactive map is found where it should be, more of the same is no news. Nor is
        # a keyframe so few edges away that it cannot be far from where the poses put it.
        known = self._graph.edges.around(self._keyframe, _FEW_EDGES)
        known.update(self._overlaps if revisits else ())
        alike = self._way_back() or self._look_alikes(
            lambda other: not (other in known or self._is_recent(other))
        )
        return self._neighbours() + revisits + alike

    def unmeasured_revisit(self) -> Constraint | None:
        """To an old keyframe that should be in view, as the poses have it, and with no weight."""
        for other in self._best_old():
            guess = self._graph.between(other, self._keyframe)
            return Constraint(other, self._keyframe, guess, np.zeros((6, 6)), "local")
        return None

    def _neighbours(self) -> list[Constraint]:
        """To the keyframe before, and to the one furthest back in this visit that overlaps well."""
        recent = sorted(other for other in self._overlaps if self._is_recent(other))
        chosen = recent[-1:] + self._best(recent[:-1])
        return [edge for edge in map(self._from_prediction, chosen) if edge is not None]

    def _revisits(self) -> list[Constraint]:
        """To the inactive map, where the poses say that it is in view."""
        for other in self._best_old():
            edge = self._from_prediction(other) or self._from_features(other)
            if edge is not None:
                return [edge]
        return []

    def _look_alikes(self, is_wanted: Callable[[int], bool]) -> list[Constraint]:
        """To the keyframes that retrieval names, wherever the poses put them."""
        alike = (
            other
            for other in self._places.retrieval.alike(self._keyframe)
            if other < self._before
            and (is_wanted(other) or not self._graph.connects(other, self._keyframe))
        )
        edges = []
        for edge in filter(None, map(self._from_features, candidates(alike))):
            edges.append(edge)
            # One that would bend the map may be to a twin, so the next is tried as well.
            if not (self._graph.connects(edge.first, edge.second) and self._graph.surprises(edge)):
                break
        return edges

    def _way_back(self) -> list[Constraint]:
        """To another piece. The robot has no pose until then, so no threshold applies."""
        graph, keyframe = self._graph, self._keyframe
        if graph.pieces[keyframe] == MAIN_PIECE:
            return []
        ranked = self._places.retrieval.ranked(self._observation.descriptor)
        others = [key for key in ranked if key < self._before and not graph.connects(key, keyframe)]
        by_age = sorted(others)
        # The newest is where tracking was lost. The others' turns are spread over the whole map.
        stride = max(1, len(others) // _IN_TURN)
        chosen = others[:_SIMILAR] + by_age[-1:] + by_age[keyframe % stride :: stride][:_IN_TURN]
        return list(islice(filter(None, map(self._from_features, dict.fromkeys(chosen))), 1))

    def _is_recent(self, other: int) -> bool:
        return abs(self._keyframe - other) < RECENT

    def _best_old(self) -> list[int]:
        return self._best([key for key in self._overlaps if not self._is_recent(key)])

    def _best(self, keyframes: list[int]) -> list[int]:
        """The oldest with ample overlap, since it has drifted least; else the one with most."""
        usable = [other for other in keyframes if self._overlaps[other] >= _LEAST_OVERLAP]
        return sorted(usable, key=lambda key: (-min(self._overlaps[key], _AMPLE_OVERLAP), key))[:1]

    def _from_prediction(self, other: int) -> Constraint | None:
        guess = self._graph.between(other, self._keyframe)
        is_recent = self._is_recent(other)
        fit = self._places.measure(other, self._observation, guess, is_neighbour=is_recent)
        return self._edge(other, fit)

    def _from_features(self, other: int) -> Constraint | None:
        places, graph, observation = self._places, self._graph, self._observation
        fit = places.recognize(other, observation)
        # No drift bounds the way to another piece, so a place that has a twin must not join them.
        joins = fit is not None and not graph.connects(other, self._keyframe)
        if fit and joins and rival(places, graph, observation, other, fit.first_from_second):
            return None
        return self._edge(other, fit)

    def _edge(self, other: int, fit: TwoViewFit | None) -> Constraint | None:
        if fit is None:
            return None
        edge = Constraint(other, self._keyframe, fit.first_from_second, fit.information, "local")
        return loosened(edge, *_NOISE_FLOOR)
