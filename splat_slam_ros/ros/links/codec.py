"""Messages as bytes: a JSON description, followed by the arrays that it points to.

Only the dataclasses of the workers' and the nodes' messages can be built from it.
"""

import dataclasses
import json
import math
import struct
import zlib
from typing import Any

import numpy as np

from splat_slam_ros.core import messages
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame, Scan
from splat_slam_ros.core.messages import Block
from splat_slam_ros.map.frame_codec import decode_frame, encode_frame
from splat_slam_ros.map.packed_arrays import pack_words, unpack_words
from splat_slam_ros.render.layout import PARAMETERS, POSITION
from splat_slam_ros.ros.links import control

_REVISION = 1
_TYPES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Camera, Scan, *vars(messages).values(), *vars(control).values())
    if isinstance(kind, type) and dataclasses.is_dataclass(kind)
}
_FIELDS = {name: [item.name for item in dataclasses.fields(kind)] for name, kind in _TYPES.items()}
# Changes by itself when a message gains or loses a field.
PROTOCOL_VERSION = zlib.crc32(json.dumps([_REVISION, _FIELDS], sort_keys=True).encode())

_ALIGNMENT = 16
_PREFIX = struct.Struct("<II")  # the protocol version and the description's size
_JPEG_QUALITY = 90
_WORTH_PACKING = 512  # bytes
_LARGEST_ARRAY = 1 << 31
# Far below what tracking can notice, and it leaves many zero bits to compress.
_SPLAT_STEPS = np.full(PARAMETERS, 2.0**-8, np.float32)
_SPLAT_STEPS[POSITION] = 2.0**-13


def encode(message: object, *, compress: bool = False) -> bytes:
    """Compressed, colour becomes JPEG, and depth and splats are rounded; the rest is exact."""
    writer = _Writer(compress)
    text = json.dumps(writer.describe(message), separators=(",", ":")).encode()
    description = zlib.compress(text, 1)
    head = _PREFIX.pack(PROTOCOL_VERSION, len(description)) + description
    return b"".join([head, bytes(-len(head) % _ALIGNMENT), *writer.parts])


def decode(data: bytes | memoryview) -> Any:
    """Arrays may be read-only views of `data`. Raises ValueError on anything foreign."""
    try:
        version, size = _PREFIX.unpack_from(data)
        if version != PROTOCOL_VERSION:
            raise ValueError("it is from another release")
        end = _PREFIX.size + size
        description = json.loads(zlib.decompress(data[_PREFIX.size : end]))
        return _build(description, memoryview(data)[end + -end % _ALIGNMENT :])
    except (LookupError, TypeError, RecursionError, struct.error, zlib.error) as error:
        raise ValueError(f"it is damaged ({error!r})") from None


class _Writer:
    def __init__(self, compress: bool) -> None:
        self.parts: list[bytes | memoryview] = []
        self._size = 0
        self._compress = compress

    def describe(self, value: Any) -> Any:
        """Plain values stand for themselves; others become a list that begins with their kind."""
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, bytes):
            return ["bytes", self._add(value)]
        if isinstance(value, tuple | list):
            return ["tuple", *map(self.describe, value)]
        if isinstance(value, dict):
            return ["dict", *map(self.describe, value.items())]
        return self._dataclass(value)

    def _dataclass(self, value: Any) -> list[Any]:
        if self._compress and isinstance(value, Frame):
            return ["frame", self._add(encode_frame(value, _JPEG_QUALITY))]
        if self._compress and isinstance(value, Block) and value.params.shape[1] == PARAMETERS:
            rounded = np.rint(value.params / _SPLAT_STEPS) * _SPLAT_STEPS
            value = dataclasses.replace(value, params=rounded)
        name = type(value).__name__
        return [name, *(self.describe(getattr(value, field)) for field in _FIELDS[name])]

    def _array(self, array: Array) -> list[Any]:
        kind = np.lib.format.dtype_to_descr(array.dtype)
        flat = np.ascontiguousarray(array).reshape(-1)
        if self._compress and array.nbytes >= _WORTH_PACKING:
            # With whole rows as words, each column's bytes come to lie together.
            rows = flat.view(f"V{array.nbytes // len(array)}")
            return ["packed", kind, array.shape, self._add(pack_words(rows))]
        return ["array", kind, array.shape, self._add(flat.view(np.uint8).data)]

    def _add(self, data: bytes | memoryview) -> tuple[int, int]:
        start, padding = self._size, -len(data) % _ALIGNMENT
        self.parts += [data, bytes(padding)]
        self._size += len(data) + padding
        return start, start + len(data)


def _build(description: Any, buffers: memoryview) -> Any:
    if not isinstance(description, list):
        return description
    kind, *rest = description
    if kind in ("array", "packed"):
        return _build_array(kind == "packed", rest[0], rest[1], buffers[slice(*rest[2])])
    if kind in ("bytes", "frame"):
        data = bytes(buffers[slice(*rest[0])])
        return decode_frame(data) if kind == "frame" else data
    values = tuple(_build(item, buffers) for item in rest)
    if kind == "tuple":
        return values
    if kind == "dict":
        return dict(values)
    return _TYPES[kind](**dict(zip(_FIELDS[kind], values, strict=True)))


def _build_array(packed: bool, kind: Any, shape: list[int], data: memoryview) -> Array:
    dtype = np.lib.format.descr_to_dtype(kind)
    if packed:
        row = math.prod(shape[1:]) * dtype.itemsize
        if row * shape[0] > _LARGEST_ARRAY:
            raise ValueError("an array is too large")
        data = unpack_words(data, f"V{row}", shape[0]).view(np.uint8).data
    return np.frombuffer(data, dtype).reshape(shape)
