"""Which blocks of the map have changed since a publisher last looked."""

from collections.abc import Iterator

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.layout import PARAMETERS

_STALE = -1
_BLOCKS_AT_ONCE = 16
_NO_SPLATS = np.zeros((0, PARAMETERS), np.float32)


class BlockWatch:
    def __init__(self) -> None:
        self._store: object = None
        self._seen: dict[int, int] = {}  # versions, the longest unseen first

    def forget(self) -> None:
        self._seen = dict.fromkeys(self._seen, _STALE)

    def changes(self, atlas: Atlas) -> Iterator[tuple[int, Array]]:
        """Ids and splats (N, PARAMETERS), of the main piece. A block that is gone has no splats.

        What the caller leaves untaken comes first the next time.
        """
        store, submaps = atlas.splats, atlas.poses.submaps(MAIN_PIECE)
        if store is not self._store:
            self._store = store
            self.forget()
        versions = {
            b: index.version for b, index in store.blocks.items() if index.submap in submaps
        }
        for block in self._seen.keys() - versions.keys():
            del self._seen[block]
            yield block, _NO_SPLATS
        changed = [block for block in versions if block not in self._seen]
        changed += [block for block, seen in self._seen.items() if seen != versions[block]]
        for start in range(0, len(changed), _BLOCKS_AT_ONCE):
            for each in store.export(changed[start : start + _BLOCKS_AT_ONCE], atlas.poses).blocks:
                self._seen.pop(each.id, None)
                self._seen[each.id] = versions[each.id]
                finite = np.isfinite(each.params)
                yield each.id, each.params if finite.all() else each.params[finite.all(axis=1)]
