"""Wilson's run-length, variable-length depth codec, one of compressedDepth's two formats."""

import numpy as np

from splat_slam_ros.core.arrays import Array


def decode(data: bytes, width: int, height: int) -> Array:
    """(H, W) uint16. Raises ValueError where the data is damaged."""
    numbers = _numbers(data)
    pixels = np.zeros(width * height, np.uint16)
    has_value, is_step = np.zeros(len(pixels), bool), np.zeros(len(numbers), bool)
    # The stream repeats: a count of zeros, a count of values, and each value's step from the last.
    pixel = cursor = 0
    while pixel < len(pixels):
        zeros, count = numbers[cursor : cursor + 2].tolist()
        pixel, cursor = pixel + zeros + count, cursor + 2 + count
        has_value[pixel - count : pixel] = is_step[cursor - count : cursor] = True
    if pixel > len(pixels) or cursor > len(numbers):
        raise ValueError("a run goes past the end")
    zigzag = numbers[is_step]
    pixels[has_value] = np.cumsum((zigzag >> 1) ^ -(zigzag & 1)).astype(np.uint16)
    return pixels.reshape(height, width)


def _numbers(data: bytes) -> Array:
    """Each nibble holds three bits, lowest first, and a flag that more follow."""
    octets = np.frombuffer(data, "<u4", len(data) // 4).byteswap().view(np.uint8)
    nibbles = np.stack([octets >> 4, octets & 15], axis=1).ravel()
    ends = np.flatnonzero(nibbles < 8)
    lengths = np.diff(ends, prepend=-1)
    if not len(ends) or lengths.max() > 10:
        raise ValueError("a number has no end")
    numbers = nibbles[ends].astype(np.int32)
    for back in range(1, lengths.max()):
        longer = np.flatnonzero(lengths > back)
        numbers[longer] = numbers[longer] << 3 | nibbles[ends[longer] - back] & 7
    return numbers
