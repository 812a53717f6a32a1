"""Fast lossless compression of arrays of numbers."""

import numpy as np
import zstandard

from splat_slam_ros.core.arrays import Array


def pack_words(array: Array, *, differences: bool = False) -> bytes:
    """One zstd frame of every element's first byte, then every second byte, and so on.

    With `differences`, each unsigned element less the one before it is stored in its place.
    """
    words = array.ravel()
    if differences:
        words, original = words.copy(), words
        words[1:] -= original[:-1]
    planes = np.empty((words.itemsize, len(words)), np.uint8)
    for index, plane in enumerate(planes):
        plane[:] = words.view(np.uint8)[index :: words.itemsize]
    return zstandard.ZstdCompressor(level=1).compress(planes.tobytes())


def unpack_words(
    data: bytes | memoryview, dtype: str, count: int, *, differences: bool = False
) -> Array:
    """The flat array. Raises ValueError, before any allocation, if it has another size."""
    size = np.dtype(dtype).itemsize
    try:
        if zstandard.frame_content_size(data) != count * size:
            raise ValueError("an array is not of its declared size")
        planes = np.frombuffer(zstandard.ZstdDecompressor().decompress(data), np.uint8)
    except zstandard.ZstdError as error:
        raise ValueError(str(error)) from None
    words = np.empty(count, dtype)
    for index, plane in enumerate(planes.reshape(size, count)):
        words.view(np.uint8)[index::size] = plane
    return np.cumsum(words, dtype=words.dtype, out=words) if differences else words
