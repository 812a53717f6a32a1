"""Chooses the blocks that keep the tracker's copy of the nearby map fresh."""

from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import Block, MapUpdate
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.layout import PARAMETERS, SPLAT_STATE

# The camera may look this many times wider by the time that the blocks are used.
_WIDER = 1.6
# One update holds about this many splats that the tracker has in an older form, and that it lacks.
_REFRESHED, _NEW = 12_000, 40_000
_MOST_HELD = 400_000


@dataclass
class _Sent:
    version: int
    count: int
    wanted_at: int


class TrackerFeed:
    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self._sent: dict[int, _Sent] = {}
        self._clock = 0
        self.is_behind = False  # blocks that the tracker lacks did not fit in the last update

    def update(
        self, camera: Camera, map_from_camera: Pose, far: float, submaps: set[int]
    ) -> MapUpdate | None:
        store = self._atlas.splats
        wide = replace(camera, fx=camera.fx / _WIDER, fy=camera.fy / _WIDER)
        wanted = store.blocks_in_view(wide, map_from_camera, far, submaps)
        store.hold(wanted, map_from_camera[:3, 3])  # back from disk before a keyframe needs them
        self._clock += 1
        for block in wanted:
            self._sent.setdefault(block, _Sent(-1, 0, 0)).wanted_at = self._clock
        chosen = self._most_urgent(wanted)
        for block in chosen:
            index = store.blocks[block]
            self._sent[block] = _Sent(index.version, index.count, self._clock)
        placed, dropped = store.export(chosen, self._atlas.poses, inferred=False), self._dropped()
        if not (chosen or dropped):
            return None
        return MapUpdate(replace(placed, blocks=placed.blocks + dropped))

    def _most_urgent(self, wanted: list[int]) -> list[int]:
        blocks, sent = self._atlas.splats.blocks, self._sent

        def growth(block: int) -> float:
            return abs(blocks[block].count - sent[block].count) / blocks[block].count

        changed = [block for block in wanted if blocks[block].version != sent[block].version]
        changed.sort(key=lambda b: -100 * growth(b) - (blocks[b].version - sent[b].version))
        chosen, total, self.is_behind = [], 0, False
        for block in changed:
            if total < (_NEW if growth(block) > 0.1 else _REFRESHED):
                chosen.append(block)
                total += blocks[block].count
            elif growth(block) > 0.1:
                self.is_behind = True
        return chosen

    def _dropped(self) -> tuple[Block, ...]:
        """Empty versions of the blocks that are gone, and of those longest out of view."""
        blocks, held, dropped = self._atlas.splats.blocks, 0, []
        limit = min(_MOST_HELD, self._atlas.splats.row_limit / 2)
        for block, sent in sorted(self._sent.items(), key=lambda item: -item[1].wanted_at):
            held += sent.count
            if not blocks[block].count or (held > limit and sent.wanted_at < self._clock):
                del self._sent[block]
                nothing = np.zeros((0, PARAMETERS), np.float32), np.zeros(0, SPLAT_STATE)
                dropped.append(Block(block, blocks[block].version, blocks[block].submap, *nothing))
        return tuple(dropped)
