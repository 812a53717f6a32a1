"""Apple's LZFSE, with the declared size checked first, since the library has no limit."""

import struct

from splat_slam_ros.io.decoding import images

# A block holds up to 10,000 matches, so only a forged one stands for fewer bytes than this.
_LEAST_BLOCK_BYTES = 10_000


def decompress(data: bytes, most: int, name: str) -> bytes:
    import lzfse

    with images.as_damage(name):
        sizes = _declared_sizes(data)
        if sum(sizes) > most or len(sizes) > 2 + sum(sizes) // _LEAST_BLOCK_BYTES:
            raise ValueError("it is larger than its image")
        try:
            return bytes(lzfse.decompress(data))
        except lzfse.error as error:
            raise ValueError("a block is damaged") from error


def _declared_sizes(data: bytes) -> list[int]:
    sizes, at = [], 0
    while (magic := data[at : at + 4]) != b"bvx$":
        (size,) = struct.unpack_from("<I", data, at + 4)
        if magic == b"bvx-":  # stored as it is
            length = 8 + size
        elif magic == b"bvxn":
            length = 12 + struct.unpack_from("<I", data, at + 8)[0]
        elif magic == b"bvx2":
            literals, matches, header = struct.unpack_from("<QQI", data, at + 8)
            length = max(header, 32) + (literals >> 20 & 0xFFFFF) + (matches >> 40 & 0xFFFFF)
        else:
            raise ValueError("unknown block")
        sizes.append(size)
        at += length
    return sizes
