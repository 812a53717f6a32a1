"""A ZIP file that has lost the directory at its end, by the header in front of each member."""

import io
import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_MEMBER, _DESCRIPTOR = b"PK\3\4", b"PK\7\x08"
# Magic, flags, method, checksum, packed size, and the lengths of the name and the extras.
_HEADER = struct.Struct("<4s2xHH4xII4xHH")
_ENCRYPTED, _SIZES_FOLLOW = 1, 8
_STORED, _DEFLATED = 0, 8
_MAX_MEMBER_BYTES = 512 << 20
_STEP = 1 << 16


def members(archive: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    """Each whole file's name, size and content. Always ends in an error, at the damage."""
    with archive.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at = 0
        while 0 <= at <= len(data) - _HEADER.size:
            magic, flags, method, checksum, size, named, extras = _HEADER.unpack_from(data, at)
            if magic != _MEMBER or flags & _ENCRYPTED or method not in (_STORED, _DEFLATED):
                break
            at += _HEADER.size + named
            name, start = data[at - named : at].decode(errors="replace"), at + extras
            if method == _DEFLATED:
                content, end = _inflated(data, start)
            else:
                end = _descriptor(data, start) if flags & _SIZES_FOLLOW else start + size
                content = data[start : min(end, start + _MAX_MEMBER_BYTES)]
            if not flags & _SIZES_FOLLOW and zlib.crc32(content) != checksum:
                break
            if not name.endswith("/"):
                yield name, len(content), io.BytesIO(content)
            at = data.find(_MEMBER, end, end + 28)  # past the sizes, where they follow
    raise EOFError


def _inflated(data: mmap.mmap, at: int) -> tuple[bytes, int]:
    inflater, content = zlib.decompressobj(-zlib.MAX_WBITS), bytearray()
    while not inflater.eof:
        block = data[at : at + _STEP]
        if not block or len(content) > _MAX_MEMBER_BYTES:
            raise EOFError
        content += inflater.decompress(block)
        at += len(block)
    return bytes(content), at - len(inflater.unused_data)


def _descriptor(data: mmap.mmap, start: int) -> int:
    """Where a stored member ends: at the record that gives its very length."""
    at = data.find(_DESCRIPTOR, start)
    while at >= 0 and int.from_bytes(data[at + 8 : at + 12], "little") != at - start:
        at = data.find(_DESCRIPTOR, at + 1)
    if at < 0:
        raise EOFError
    return at
