"""Blocks on disk (VPGS-SLAM's progressive submaps), and the corrections that they have missed."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.map.motion import moved_splats
from splat_slam_ros.map.page_file import Extent, PageFile
from splat_slam_ros.render.layout import PARAMETERS


@dataclass(frozen=True, eq=False, slots=True)
class _Page:
    extent: Extent  # holds its keyframes' motions when it was written, the params and the state
    count: int
    record: np.dtype  # of its state
    keyframes: Array  # (K,) sorted: those that its splats name
    centres: Array  # (K, 3): of its sphere, with each keyframe's motion until then undone
    radius: float


class PagedBlocks:
    def __init__(self) -> None:
        self.file = PageFile()
        self.splat_count = 0
        self._pages: dict[int, _Page] = {}
        # By keyframe: all its corrections so far, as one motion.
        self._motions = np.zeros((0, 4, 4))

    def __contains__(self, block: int) -> bool:
        return block in self._pages

    def write(self, block: int, params: Array, state: Array, sphere: Array) -> bool:
        keyframes = np.unique(state["keyframe"])
        self._cover(keyframes)
        motions = self._motions[keyframes]
        extent = self.file.write(motions.tobytes() + params.tobytes() + state.tobytes())
        if extent is None:
            return False
        centres = np.einsum("kji,kj->ki", motions[:, :3, :3], sphere[:3] - motions[:, :3, 3])
        self._pages[block] = _Page(
            extent, len(state), state.dtype, keyframes, centres, float(sphere[3])
        )
        self.splat_count += len(state)
        return True

    def read(self, block: int) -> tuple[Array, Array]:
        """The params (N, PARAMETERS), with every correction since they were written, and state."""
        page = self._pages[block]
        data = self.file.read(page.extent)
        then = np.frombuffer(data, float, 16 * len(page.keyframes)).reshape(-1, 4, 4)
        params = np.frombuffer(data, np.float32, page.count * PARAMETERS, then.nbytes)
        state = np.frombuffer(data, page.record, page.count, then.nbytes + params.nbytes)
        params, now = params.reshape(-1, PARAMETERS), self._motions[page.keyframes]
        if not np.array_equal(now, then):
            missed = now @ se3.inverse(then)
            params = moved_splats(params, state["keyframe"], page.keyframes, missed)
        return params, state

    def discard(self, block: int) -> None:
        if page := self._pages.pop(block, None):
            self.file.free(page.extent)
            self.splat_count -= page.count

    def naming(self, keyframes: Array) -> list[int]:
        """The blocks in which a splat names one of these keyframes."""
        if not self._pages:
            return []
        named, starts = _joined([page.keyframes for page in self._pages.values()])
        found = np.logical_or.reduceat(np.isin(named, keyframes), starts)
        return list(np.array(list(self._pages))[found].tolist())

    def move(self, keyframes: Array, new_from_old: Array) -> tuple[list[int], Array]:
        """Reads nothing. Returns the blocks that have moved, and their spheres (N, 4)."""
        self._cover(keyframes)
        self._motions[keyframes] = new_from_old @ self._motions[keyframes]
        blocks = self.naming(keyframes)
        if not blocks:
            return [], np.zeros((0, 4))
        pages = [self._pages[block] for block in blocks]
        named, starts = _joined([page.keyframes for page in pages])
        motions, centres = self._motions[named, :3], np.concatenate([p.centres for p in pages])
        centres = np.einsum("kij,kj->ki", motions[..., :3], centres) + motions[..., 3]
        low, high = np.minimum.reduceat(centres, starts), np.maximum.reduceat(centres, starts)
        radii = np.linalg.norm(high - low, axis=1) / 2 + [page.radius for page in pages]
        return blocks, np.column_stack([(low + high) / 2, radii])

    def _cover(self, keyframes: Array) -> None:
        missing = int(keyframes.max(initial=-1)) + 1 - len(self._motions)
        if missing > 0:
            self._motions = np.concatenate([self._motions, np.tile(np.eye(4), (missing, 1, 1))])


def _joined(arrays: list[Array]) -> tuple[Array, Array]:
    """End to end, and where each begins."""
    return np.concatenate(arrays), np.cumsum([0, *map(len, arrays[:-1])])
