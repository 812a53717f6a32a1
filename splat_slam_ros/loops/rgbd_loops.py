"""Finds loops, and a lost camera, by the keyframes' images."""

from dataclasses import replace
from itertools import islice

import numpy as np

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import (
    MAIN_PIECE,
    Constraint,
    KeyframeNode,
    PlaceMatch,
    PlaceQuery,
)
from splat_slam_ros.graph.edges import is_revisit
from splat_slam_ros.graph.pose_graph import PoseGraph
from splat_slam_ros.loops.detection import Detection
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase
from splat_slam_ros.loops.look_alikes import rival

# Each query tries so many keyframes near where the camera should be, so many of the most similar
# anywhere, and so many of the rest, which take turns.
_NEAR, _SIMILAR, _IN_TURN = 3, 3, 2
_NEAR_METRES = 2.0


class RgbdLoops:
    is_checked_by_splats = True

    def __init__(self, places: KeyframeDatabase, proposes: bool = False) -> None:
        """With `proposes`, a revisit that no features confirm is an edge without information."""
        self._places, self._proposes = places, proposes
        self._turn = 0

    def __contains__(self, keyframe: int) -> bool:
        return keyframe in self._places

    def add(self, node: KeyframeNode, frame: Frame) -> None:
        self._places.add(node.id, self._places.observe(frame, node.velocity))

    def detect(
        self, node: KeyframeNode, frame: Frame, graph: PoseGraph, before: float, enabled: bool
    ) -> list[Constraint]:
        observation = self._places.observe(frame, node.velocity)
        self._places.add(node.id, observation)
        detection = Detection(self._places, graph, node.id, observation, before)
        edges = detection.edges(enabled)
        if enabled and self._proposes and not any(map(is_revisit, edges)):
            edges += filter(None, [detection.unmeasured_revisit()])
        return edges

    def locate(self, query: PlaceQuery, graph: PoseGraph) -> PlaceMatch | None:
        """A cast of colour may be the place's own or the light's, so both are tried."""
        match = self._locate(query, graph)
        if match is None and (frame := self._places.in_mapped_light(query.frame)) is not None:
            return self._locate(replace(query, frame=frame), graph)
        return match

    def _locate(self, query: PlaceQuery, graph: PoseGraph) -> PlaceMatch | None:
        observation = self._places.observe(query.frame)
        ranked = self._places.retrieval.ranked(observation.descriptor)
        if not ranked or not len(observation.place.samples):
            return None
        for keyframe in self._candidates(ranked, query, graph):
            fit = self._places.recognize(keyframe, observation)
            if fit is not None:
                self._turn = 0
                found = keyframe, fit.first_from_second
                other = rival(self._places, graph, observation, *found)
                left = [found] if other is None else _within_reach([found, other], query, graph)
                return PlaceMatch(query.frame.stamp_ns, *left[0]) if len(left) == 1 else None
        return None

    def _candidates(self, ranked: list[int], query: PlaceQuery, graph: PoseGraph) -> list[int]:
        """Nearby ones come first."""
        hint, last = query.map_from_camera, query.last_keyframe
        if last is None or last not in graph.poses:
            last = next(reversed(graph.poses))
        piece = graph.pieces[last] if hint is None else MAIN_PIECE
        position = (graph.poses[last] if hint is None else hint)[:3, 3]
        positions = np.array([graph.poses[keyframe] for keyframe in ranked])[:, :3, 3]
        is_near = np.linalg.norm(positions - position, axis=1) < _NEAR_METRES
        near = (ranked[index] for index in np.flatnonzero(is_near))
        chosen = list(islice((key for key in near if graph.pieces[key] == piece), _NEAR))
        rest = ranked[_SIMILAR:]
        start = self._turn % max(len(rest), 1)
        self._turn += _IN_TURN
        chosen += ranked[:_SIMILAR] + rest[start : start + _IN_TURN]
        return sorted(dict.fromkeys(chosen), key=lambda key: graph.pieces[key] != MAIN_PIECE)


def _within_reach(
    places: list[tuple[int, Pose]], query: PlaceQuery, graph: PoseGraph
) -> list[tuple[int, Pose]]:
    """Those of two look-alike places at which the camera can be."""
    expected = query.map_from_camera
    if expected is None and query.last_keyframe in graph.poses:
        expected = graph.poses[query.last_keyframe]
    if expected is None:
        return places
    offsets = [(graph.poses[key] @ pose - expected)[:3, 3] for key, pose in places]
    return [
        each
        for each, offset in zip(places, offsets, strict=True)
        if np.linalg.norm(offset) < query.reach
    ]
