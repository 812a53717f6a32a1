"""The splats: a pool of rows in memory and pages on disk, indexed by spatial blocks."""

import math
from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose, whole_rows
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import Block, PlacedBlocks
from splat_slam_ros.map.block_bounds import NOWHERE, BlockBounds, sphere_around
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.map.motion import moved_by, moved_splats, packed_motions
from splat_slam_ros.map.paged_blocks import PagedBlocks
from splat_slam_ros.map.row_pool import NO_ROWS, Allocate, RowPool, zeros
from splat_slam_ros.render.layout import PARAMETERS, POSITION

# Bounds are loose by this share of a block, so that optimisation need not update them.
_SLACK = 0.1
# Rounding moves a pose by less than this.
_STILL = 1e-7


@dataclass(eq=False, slots=True)
class BlockIndex:
    submap: int
    version: int = 0
    count: int = 0  # of its splats, in memory or on disk
    rows: Array = field(default_factory=lambda: NO_ROWS)  # int32; none while it is on disk


class SplatStore(RowPool):
    """The rasterizer reads `params` in place, through the rows of the blocks in view.

    A row number stays valid until its splat is removed or `hold` or `trim` is called. Asking for
    rows may load blocks and replace `params`, so ask first. Whoever changes `params` or `state`
    directly calls `touch` afterwards.
    """

    def __init__(self, block_size: float = 1.0, allocate: Allocate = zeros) -> None:
        super().__init__(allocate)
        self.block_size = block_size
        self.row_limit = math.inf
        self.blocks: dict[int, BlockIndex] = {}  # an emptied block stays, to mark its deletion
        self.bounds = BlockBounds()
        self.paged = PagedBlocks()
        self._loaded: OrderedDict[int, None] = OrderedDict()  # the longest unused first
        self._cells: dict[tuple[int, ...], int] = {}
        self._next_block = 0

    def __len__(self) -> int:
        return self.rows_in_use + self.paged.splat_count

    def scale_blocks(self, factor: float) -> None:
        """Before the first splat is added."""
        self.block_size *= factor

    def rows(self, blocks: Iterable[int] | None = None) -> Array:
        ids = self.blocks if blocks is None else blocks
        return np.concatenate([NO_ROWS, *map(self._load, ids)])

    def blocks_in_view(
        self,
        camera: Camera,
        map_from_camera: Pose,
        far: float = np.inf,
        submaps: Collection[int] | None = None,
    ) -> list[int]:
        blocks = self.bounds.in_view(camera, map_from_camera, far)
        return [b for b in blocks if submaps is None or self.blocks[b].submap in submaps]

    def blocks_near(self, position: Array, radius: float) -> list[int]:
        return self.bounds.near(position, radius)

    def rows_in_view(
        self,
        camera: Camera,
        map_from_camera: Pose,
        *,
        far: float = np.inf,
        submaps: Collection[int] | None = None,
    ) -> Array:
        return self.rows(self.blocks_in_view(camera, map_from_camera, far, submaps))

    def hold(self, blocks: list[int], nearest_to: Array | None = None) -> list[int]:
        """Loads these blocks, and pages out the longest unused to keep within `row_limit`.

        All are taken, even beyond the limit; with a position, only as many of the nearest as fit.
        Returns those taken.
        """
        if nearest_to is not None and self._count(blocks) > self.row_limit:
            blocks = sorted(blocks, key=lambda block: math.dist(self.bounds[block][:3], nearest_to))
            fits = np.cumsum([self.blocks[block].count for block in blocks]) <= self.row_limit
            blocks = blocks[: fits.sum()]
        if not self.paged.splat_count and self.rows_in_use <= self.row_limit:
            return blocks
        self.rows(block for block in blocks if block not in self.paged)
        to_load = self._count(block for block in blocks if block in self.paged)
        self._page_out(max(self.row_limit, self._count(blocks)) - to_load)
        self.rows(blocks)
        return blocks

    def trim(self) -> None:
        self._page_out(self.row_limit)

    def _count(self, blocks: Iterable[int]) -> int:
        return sum(self.blocks[block].count for block in blocks)

    def _page_out(self, rows_to_keep: float) -> None:
        while self._loaded and self.rows_in_use > rows_to_keep:
            block = next(iter(self._loaded))
            index = self.blocks[block]
            if index.count:
                if not self.paged.write(block, *self._copy(index.rows), self.bounds[block]):
                    return
                self._release(index.rows)
                index.rows = NO_ROWS
            del self._loaded[block]

    def add(self, params: Array, state: Array, submap: int) -> Array:
        """Puts splats (N, PARAMETERS) in the blocks of their cells, and returns their rows."""
        rows = self._fill_rows(params, state)
        cells = np.floor(params[:, POSITION] / self.block_size).astype(np.int64)
        for group in _groups((cells[:, 0] << 42) + (cells[:, 1] << 21) + cells[:, 2]):
            key = (submap, *cells[group[0]].tolist())
            if key not in self._cells:
                self._cells[key] = self._next_block
                self.blocks[self._next_block] = BlockIndex(submap)
                self._next_block += 1
            block = self._cells[key]
            self._set_rows(block, np.concatenate([self._load(block), rows[group]]))
            self.blocks[block].version += 1
            self._bound(block)
        return rows

    def remove(self, rows: Array) -> None:
        """`rows` holds no row twice."""
        blocks = self._blocks_of(rows)
        self._release(rows)
        for block in blocks:
            index = self.blocks[block]
            index.rows = index.rows[self.block_of_row[index.rows] >= 0]
            index.count, index.version = len(index.rows), index.version + 1
            if not index.count:
                self.bounds[block] = NOWHERE

    def touch(self, rows: Array, *, moved: bool = False) -> None:
        """Gives the rows' blocks a new version. `moved` says that they went far or grew much."""
        for block in self._blocks_of(rows):
            self.blocks[block].version += 1
            if moved:
                self._bound(block)

    def move(self, keyframes: Array, new_from_old: Array) -> None:
        """Moves every splat with its keyframe, loading none; `keyframes` is sorted."""
        changed = np.abs(new_from_old - np.eye(4)).max(axis=(1, 2), initial=0.0) > _STILL
        keyframes, new_from_old = keyframes[changed], new_from_old[changed]
        everything = self._rows_naming(keyframes)
        # In parts, so that the temporary arrays are small beside the map.
        for rows in np.array_split(everything, 1 + len(everything) // 50_000):
            owners = self.state["keyframe"][rows]
            params = self.params.take(rows, axis=0)
            moved = moved_splats(params, owners, keyframes, new_from_old)
            whole_rows(self.params)[rows] = whole_rows(moved)
        self.touch(everything, moved=True)
        for block, sphere in zip(*self.paged.move(keyframes, new_from_old), strict=True):
            self.blocks[block].version += 1
            self.bounds[block] = sphere

    def export(
        self, blocks: Iterable[int], poses: KeyframePoses, *, inferred: bool = True
    ) -> PlacedBlocks:
        """Copies blocks out, loading none."""
        copies = []
        for block in blocks:
            index, (params, state) = self.blocks[block], self._content(block)
            if not inferred and state["inferred"].any():
                measured = np.flatnonzero(state["inferred"] == 0)
                params, state = params.take(measured, axis=0), state.take(measured)
            copies.append(Block(block, index.version, index.submap, params, state))
        return _placed(copies, poses)

    def export_owned(self, keyframes: Iterable[int], poses: KeyframePoses) -> PlacedBlocks:
        """Copies out the measured splats that name one of these keyframes, loading none."""
        owners, copies = np.fromiter(keyframes, np.int32), []
        for block in sorted(self._blocks_of(self._rows_naming(owners)) + self.paged.naming(owners)):
            index, (params, state) = self.blocks[block], self._content(block)
            owned = np.flatnonzero(np.isin(state["keyframe"], owners) & (state["inferred"] == 0))
            params, state = params.take(owned, axis=0), state.take(owned)
            copies.append(Block(block, index.version, index.submap, params, state))
        return _placed(copies, poses)

    def put(self, placed: PlacedBlocks, poses: KeyframePoses) -> None:
        """Replaces blocks by these, moved to where `poses` has their keyframes."""
        current = placed.map_from_keyframe.copy()
        for position, keyframe in enumerate(placed.keyframes.tolist()):
            if keyframe in poses:
                current[position] = poses[keyframe]
        stale = not np.allclose(current, placed.map_from_keyframe, rtol=0, atol=_STILL)
        motions = packed_motions(current @ se3.inverse(placed.map_from_keyframe))
        for block in placed.blocks:
            params = block.params
            if stale:
                owners = block.state["keyframe"]
                params = moved_by(params, owners, placed.keyframes, motions)
            index = self.blocks.setdefault(block.id, BlockIndex(block.submap))
            self.paged.discard(block.id)
            self._release(index.rows)
            self._set_rows(block.id, self._fill_rows(params, block.state))
            self.bounds[block.id] = sphere_around(params, _SLACK * self.block_size)
            index.version = block.version
            self._next_block = max(self._next_block, block.id + 1)

    def _load(self, block: int) -> Array:
        if block in self.paged:
            self._set_rows(block, self._fill_rows(*self.paged.read(block)))
            self.paged.discard(block)
        elif block in self._loaded:
            self._loaded.move_to_end(block)
        return self.blocks[block].rows

    def _set_rows(self, block: int, rows: Array) -> None:
        self.blocks[block].rows, self.blocks[block].count = rows, len(rows)
        self.block_of_row[rows] = block
        self._loaded[block] = None

    def _content(self, block: int) -> tuple[Array, Array]:
        return (
            self.paged.read(block) if block in self.paged else self._copy(self.blocks[block].rows)
        )

    def _copy(self, rows: Array) -> tuple[Array, Array]:
        params = whole_rows(self.params[:, :PARAMETERS])[rows]
        return params.view(np.float32).reshape(-1, PARAMETERS), self.state.take(rows)

    def _rows_naming(self, keyframes: Array) -> Array:
        return np.flatnonzero(np.isin(self.state["keyframe"], keyframes) & (self.block_of_row >= 0))

    def _blocks_of(self, rows: Array) -> list[int]:
        return list(np.flatnonzero(np.bincount(self.block_of_row[rows])).tolist())

    def _bound(self, block: int) -> None:
        params = self.params.take(self.blocks[block].rows, axis=0)
        self.bounds[block] = sphere_around(params, _SLACK * self.block_size)


def _placed(blocks: list[Block], poses: KeyframePoses) -> PlacedBlocks:
    named = np.zeros(poses.newest + 1, bool)
    for block in blocks:
        named[block.state["keyframe"]] = True
    keyframes = np.flatnonzero(named).astype(np.int32)
    return PlacedBlocks(tuple(blocks), keyframes, poses.stack(keyframes.tolist()))


def _groups(keys: Array) -> Iterator[Array]:
    """The positions of each distinct key."""
    if len(keys):
        order = np.argsort(keys, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
