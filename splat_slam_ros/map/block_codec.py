"""A block as bytes, with the keyframe poses that its coordinates go with.

Those poses let a block on disk take later corrections when it is loaded. docs/formats.md gives
the layout.
"""

import struct
from collections.abc import Iterator

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.messages import Block, PlacedBlocks
from splat_slam_ros.render import layout
from splat_slam_ros.render.layout import SPLAT_STATE, splat_state

# Ids index arrays, so one from a file must not be able to ask for a huge one.
MAX_ID = 1 << 24

_HEADER = struct.Struct("<4sIIIIQ")  # magic, id, submap, keyframes, splats, version
_APPEARANCE = struct.Struct("<I")  # floats for each splat; follows the header from version 2 on
_MOST_APPEARANCE = 1024
_PLACEMENT = np.dtype([("keyframe", "<i4"), ("map_from_keyframe", "<f8", (3, 4))])
# A splat's stored state, by the block's magic.
_FIRST_FIELDS = [("keyframe", "<i4"), ("distance", "<f4"), ("last_seen", "<i4")]
_MAGIC = b"SSB2"
_FIELDS = {b"SSB1": _FIRST_FIELDS, _MAGIC: [*_FIRST_FIELDS, ("support", "<f4"), ("inferred", "u1")]}
_COLUMNS = np.r_[
    layout.POSITION, layout.ROTATION, layout.LOG_SCALE, layout.LOGIT_OPACITY, layout.COLOR
]
_SPLAT = np.dtype(("<f4", len(_COLUMNS)))


def encode_blocks(placed: PlacedBlocks) -> Iterator[bytes]:
    """The bytes of each block in turn. A splat that is not finite is left out."""
    placements = np.zeros(len(placed.keyframes), _PLACEMENT)
    placements["keyframe"] = placed.keyframes
    placements["map_from_keyframe"] = placed.map_from_keyframe[:, :3]
    for block in placed.blocks:
        appearance = (block.state.itemsize - SPLAT_STATE.itemsize) // 4
        splats = block.params.take(_COLUMNS, axis=1)
        state = _as(block.state, _record(_MAGIC, appearance))
        if not np.isfinite(splats).all():
            finite = np.isfinite(splats).all(axis=1)
            splats, state = splats[finite], state[finite]
        named = placements[np.unique(np.searchsorted(placed.keyframes, state["keyframe"]))]
        header = _HEADER.pack(_MAGIC, block.id, block.submap, len(named), len(state), block.version)
        header += _APPEARANCE.pack(appearance)
        yield b"".join([header, named.tobytes(), splats.astype("<f4").tobytes(), state.tobytes()])


def decode_block(data: bytes) -> PlacedBlocks:
    """Raises InputError on anything that `encode_blocks` cannot have written."""
    if len(data) < _HEADER.size or data[:4] not in _FIELDS:
        raise InputError("a block does not begin as blocks do")
    magic, block, submap, keyframes, count, version = _HEADER.unpack_from(data)
    start = _HEADER.size + _APPEARANCE.size * (magic == _MAGIC)
    appearance = int.from_bytes(data[_HEADER.size : start], "little")
    record = _record(magic, min(appearance, _MOST_APPEARANCE))
    splats_at = start + keyframes * _PLACEMENT.itemsize
    state_at = splats_at + count * _SPLAT.itemsize
    if (
        len(data) != state_at + count * record.itemsize
        or max(block, submap) >= MAX_ID
        or appearance > _MOST_APPEARANCE
    ):
        raise InputError("a block is not as its header declares")
    placements = np.frombuffer(data, _PLACEMENT, keyframes, start)
    params = np.zeros((count, layout.PARAMETERS), np.float32)
    params[:, _COLUMNS] = np.frombuffer(data, _SPLAT, count, splats_at)
    state = _as(np.frombuffer(data, record, count, state_at), splat_state(appearance))
    ids, poses = placements["keyframe"].copy(), whole_poses(placements["map_from_keyframe"])
    if not np.array_equal(np.unique(state["keyframe"]), ids):
        raise InputError("a block's splats name other keyframes than it lists")
    if not (np.isfinite(params).all() and could_be_poses(poses)):
        raise InputError("a block holds impossible numbers")
    return PlacedBlocks((Block(block, version, submap, params, state),), ids, poses)


def whole_poses(top_rows: Array) -> Array:
    """(N, 3, 4) to (N, 4, 4)."""
    poses = np.zeros((len(top_rows), 4, 4))
    poses[:, :3], poses[:, 3, 3] = top_rows, 1.0
    return poses


def could_be_poses(poses: Array) -> bool:
    """Whether (N, 3 or 4, 4) is free of NaN, and of numbers that would overflow in use."""
    return bool((np.abs(poses[:, :3]) < (2.0, 2.0, 2.0, 1e9)).all())


def _record(magic: bytes, appearance: int) -> np.dtype:
    return np.dtype([*_FIELDS[magic], *[("appearance", "<f4", (appearance,))] * bool(appearance)])


def _as(state: Array, dtype: np.dtype) -> Array:
    """Copies by name, so that the stored fields do not depend on those in memory."""
    result = np.zeros(len(state), dtype)
    for name in set(dtype.names or ()) & set(state.dtype.names or ()):
        result[name] = state[name]
    return result
