"""What the bag file formats share.

rosbags decodes the messages, but its file readers need the index at a file's end and unpack
whatever size a chunk declares. These readers also take a cut-off file, and keep to limits.
"""

import bz2
import os
import struct
import weakref
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Protocol

import lz4.frame
import zstandard

from splat_slam_ros.core.errors import InputError

MAX_RECORD_BYTES = 512 << 20
# What parsing a damaged file raises.
DAMAGE = (ValueError, LookupError, OverflowError, struct.error)


@dataclass
class Channel:
    """The messages of one topic in one file."""

    topic: str = ""
    kind: str = ""  # such as sensor_msgs/msg/Image
    encoding: str = ""  # ros1 or cdr
    # For each message its time of arrival, and two numbers that give its place in the file.
    index: "array[int]" = field(default_factory=lambda: array("q"))


class BagFile(Protocol):
    channels: dict[int, Channel]
    is_whole: bool

    def message(self, chunk: int, offset: int, /) -> bytes: ...


@dataclass(frozen=True)
class Span:
    """A stretch of bytes that is read piecemeal."""

    size: int
    fetch: Callable[[int, int], bytes]

    def read(self, offset: int, count: int) -> bytes:
        if count > MAX_RECORD_BYTES or not 0 <= offset <= self.size - count:
            raise ValueError("a record is cut off, or over the limit")
        return self.fetch(offset, count)


@dataclass(frozen=True)
class Chunk:
    start: int
    length: int  # in the file
    compression: str = ""
    size: int = 0  # once unpacked


class ChunkedFile:
    """A file of records, some of which are chunks of more records. Chunk 0 is the file itself."""

    def __init__(self, path: Path) -> None:
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check its rights.") from None
        weakref.finalize(self, os.close, descriptor)
        self.path = path
        self.whole = whole = Span(
            os.fstat(descriptor).st_size, lambda offset, count: os.pread(descriptor, count, offset)
        )
        self._chunks = [Chunk(0, whole.size)]
        # Topics that were written one after the other are read from as many chunks at a time.
        self._unpacked = lru_cache(maxsize=8)(
            lambda chunk: unpack(
                whole.read(chunk.start, chunk.length), chunk.compression, chunk.size
            )
        )

    def add_chunk(self, start: int, length: int, compression: str, size: int) -> int:
        if max(size, length if compression else 0) > MAX_RECORD_BYTES:
            raise InputError(
                f"{self.path} declares a chunk of {max(size, length)} bytes; the limit is "
                f"{MAX_RECORD_BYTES >> 20} MiB. Rewrite the bag with smaller chunks."
            )
        self._chunks.append(Chunk(start, min(length, self.whole.size - start), compression, size))
        return len(self._chunks) - 1

    def span(self, number: int) -> Span:
        chunk, whole = self._chunks[number], self.whole
        if not chunk.compression:
            return Span(chunk.length, lambda offset, count: whole.read(chunk.start + offset, count))
        data = self._unpacked(chunk)
        return Span(len(data), lambda offset, count: data[offset : offset + count])


def unpack(data: bytes, compression: str, most: int) -> bytes:
    """Up to `most` bytes; fewer where the data is cut off."""
    try:
        if compression == "bz2":
            return bz2.BZ2Decompressor().decompress(data, most)
        if compression == "lz4":
            return bytes(lz4.frame.LZ4FrameDecompressor().decompress(data, most))
        if compression == "zstd":
            return zstandard.ZstdDecompressor().stream_reader(data).read(most)
    except (OSError, RuntimeError, zstandard.ZstdError) as error:
        raise ValueError("a chunk is damaged") from error
    raise ValueError(f"unknown compression {compression!r}")


def unpack_message(data: bytes) -> bytes:
    """ROS 2 can compress each message by itself."""
    if not data.startswith(zstandard.FRAME_HEADER):
        return data
    declared = zstandard.frame_content_size(data)
    return unpack(data, "zstd", declared if 0 < declared < MAX_RECORD_BYTES else MAX_RECORD_BYTES)


def full_type_name(name: str) -> str:
    """ROS 1's `pkg/Type` in ROS 2's spelling."""
    return name if "/msg/" in name else name.replace("/", "/msg/")
