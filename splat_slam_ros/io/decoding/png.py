"""A short cut for 16-bit grey PNG, through libdeflate, which is several times faster than zlib."""

import struct
import zlib

import deflate
import numpy as np

from splat_slam_ros.core.arrays import Array

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY_16_NOT_INTERLACED = bytes([16, 0, 0, 0, 0])
_NO_FILTER, _SUB_FILTER = 0, 1


def size(data: bytes) -> tuple[int, int]:
    width, height = struct.unpack_from(">II", data, 16)
    return width, height


def decode_grey_16(data: bytes) -> Array | None:
    """The pixels, or None for a kind of PNG that needs a full decoder. The caller checks the size.

    Raises ValueError or struct.error where the data is damaged.
    """
    compressed = _image_data(data)
    if data[24:29] != _GREY_16_NOT_INTERLACED:
        return None
    width, height = size(data)
    step = 1 + 2 * width  # each row begins with the number of its filter
    try:
        if max(zlib.decompressobj().decompress(compressed, 8 * step)[::step]) > _SUB_FILTER:
            return None
        raw = deflate.zlib_decompress(compressed, height * step)
    except (zlib.error, deflate.DeflateError) as error:
        raise ValueError("the image data is damaged") from error
    rows = np.frombuffer(raw, np.uint8).reshape(height, step)
    filters, pixels = rows[:, 0], rows[:, 1:].reshape(height, width, 2)
    if (filters == _SUB_FILTER).all():
        pixels = np.cumsum(pixels, axis=1, dtype=np.uint8)
    elif (filters != _NO_FILTER).any():
        return None
    # NumPy swaps bytes twice as fast once they are aligned and in one piece.
    return np.ascontiguousarray(pixels).view(">u2")[..., 0].astype(np.uint16)


def _image_data(data: bytes) -> bytes:
    view, offset = memoryview(data), len(SIGNATURE)
    parts: list[memoryview] = []
    while True:
        length, kind = struct.unpack_from(">I4s", data, offset)
        if kind == b"IEND":
            return b"".join(parts)
        if kind == b"IDAT":
            parts.append(view[offset + 8 : offset + 8 + length])
        offset += length + 12
