"""Joins saved maps, by showing one loop closer the keyframes of each in turn."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from splat_slam_ros.core.messages import (
    MAIN_PIECE,
    BlockReply,
    BlockRequest,
    Constraint,
    Message,
    PastKeyframe,
    Resume,
)
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.settings.config import Config


class SessionJoiner:
    """Grows the first map, which keeps its frame. `on_keyframe` is called after each keyframe."""

    def __init__(self, atlas: Atlas, config: Config, on_keyframe: Callable[[], None]) -> None:
        self._atlas, self._on_keyframe = atlas, on_keyframe
        loops = config.loops.model_copy(update={"enabled": True})
        self._closer = LoopCloser(config.model_copy(update={"loops": loops}))
        nodes = tuple(atlas.poses.nodes.values())
        self._closer.step([Resume("loop_closure", nodes, atlas.poses.as_correction())])
        for node in nodes:
            if node.id in atlas.images:
                self._closer.step([PastKeyframe(node.id, atlas.images[node.id])])
            on_keyframe()

    def add(self, other: Atlas) -> range:
        """Takes a map as it was loaded. Its keyframes' ids grow by the start of the result."""
        first = self._atlas.poses.newest + 1
        edges = defaultdict(list)
        for edge in other.poses.constraints:
            edges[first + max(edge.first, edge.second)].append(_shifted(edge, first))
        _append(self._atlas, other, first)
        for key in other.poses.nodes:
            node = self._atlas.poses.nodes[first + key]
            frame = other.images[key] if key in other.images else None  # noqa: SIM401
            self._answer(self._closer.adopt(node, frame, edges[node.id], first))
            self._on_keyframe()
        return range(first, self._atlas.poses.newest + 1)

    def finish(self) -> None:
        """Optimises the one graph, and moves every splat to its place."""
        self._closer.finish()
        correction = self._closer.poses.as_correction()
        self._atlas.correct(replace(correction, version=self._atlas.poses.version + 1))

    def _answer(self, outbox: Iterable[Message]) -> None:
        for request in outbox:
            if isinstance(request, BlockRequest):
                placed = self._atlas.splats.export_owned(request.keyframes, self._atlas.poses)
                self._answer(self._closer.step([BlockReply(request.ticket, placed)]))


def _append(atlas: Atlas, other: Atlas, first: int) -> None:
    """Puts the other map in as pieces of its own, with new ids and at its own poses."""
    own = atlas.poses.nodes.values()
    first_submap = 1 + max(node.submap for node in own)
    first_piece = 1 + max(MAIN_PIECE, *(node.piece for node in own))
    before, added = atlas.poses.as_correction(), other.poses.as_correction()
    for key, node in other.poses.nodes.items():
        atlas.poses.add(
            replace(
                node,
                id=first + key,
                submap=first_submap + node.submap,
                piece=first_piece + node.piece,
                odometry=node.odometry and _shifted(node.odometry, first),
            )
        )
        if key in other.images.stored:
            atlas.images.stored[first + key] = other.images.stored[key]
        atlas.exposures[first + key] = other.exposures.get(key, node.exposure)
    atlas.poses.overwrite(
        replace(
            before,
            keyframes=np.append(before.keyframes, first + added.keyframes),
            map_from_keyframe=np.vstack([before.map_from_keyframe, added.map_from_keyframe]),
            pieces=np.append(before.pieces, first_piece + added.pieces),
        )
    )
    # What the other map's tracker first reported was in another frame.
    atlas.frames += [
        replace(frame, keyframe=first + frame.keyframe, live_map_from_camera=None)
        for frame in other.frames
    ]
    for placed in other.placed_blocks():
        for block in placed.blocks:
            state = block.state.copy()
            state["keyframe"] += first
            state["last_seen"] += first
            atlas.splats.add(block.params, state, first_submap + block.submap)
        atlas.splats.trim()


def _shifted(edge: Constraint, by: int) -> Constraint:
    return replace(edge, first=edge.first + by, second=edge.second + by)
