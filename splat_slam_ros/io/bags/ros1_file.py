"""ROS 1's bag format, version 2.0."""

import struct
from pathlib import Path

from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io.bags.indexing import IndexedFile
from splat_slam_ros.io.bags.storage import Span, full_type_name

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = 2, 4, 5, 6, 7
_MAX_HEADER_BYTES = 1 << 20


class Ros1File(IndexedFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path, len(MAGIC))

    def message(self, chunk: int, offset: int, /) -> bytes:
        span = self._file.span(chunk)
        header, start, length = _record(span, offset)
        while _number(header[b"op"]) == _CONNECTION:
            header, start, length = _record(span, start + length)
        return span.read(start, length)

    def _walk(self, chunk: int, offset: int) -> None:
        span = self._file.span(chunk)
        while offset < span.size:
            header, start, length = _record(span, offset)
            kind = _number(header[b"op"])
            if kind == _MESSAGE and start + length <= span.size:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                self._add(
                    _number(header[b"conn"]), seconds * SECOND_NS + nanoseconds, chunk, offset
                )
            elif kind == _CONNECTION:
                type_name = full_type_name(_fields(span.read(start, length))[b"type"].decode())
                self._describe(
                    _number(header[b"conn"]), header[b"topic"].decode(), type_name, "ros1"
                )
            elif chunk == 0:
                self._note_outer_record(kind, header, start, length)
            offset = start + length

    def _note_outer_record(
        self, kind: int, header: dict[bytes, bytes], start: int, length: int
    ) -> None:
        if kind == _CHUNK:
            compression = header[b"compression"].decode().replace("none", "")
            self._open_chunk(start, length, compression, _number(header[b"size"]))
        elif kind == _INDEX:
            entries = struct.iter_unpack("<III", self._file.whole.read(start, length))
            self._latest_index[_number(header[b"conn"])] = [
                (seconds * SECOND_NS + nanoseconds, offset)
                for seconds, nanoseconds, offset in entries
            ]
        elif kind == _CHUNK_INFO:
            self.is_whole = True  # these come after the last message


def _record(span: Span, offset: int) -> tuple[dict[bytes, bytes], int, int]:
    """A record's header, and the start and length of its data."""
    header_length = _number(span.read(offset, 4))
    if header_length > _MAX_HEADER_BYTES:
        raise ValueError("a record's header is too long")
    header = span.read(offset + 4, header_length + 4)
    return _fields(header[:-4]), offset + header_length + 8, _number(header[-4:])


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, offset = {}, 0
    while offset < len(data):
        end = offset + 4 + _number(data[offset : offset + 4])
        name, value = data[offset + 4 : end].split(b"=", 1)
        fields[name], offset = value, end
    return fields


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")
