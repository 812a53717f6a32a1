"""The MCAP format."""

import struct
from pathlib import Path

from splat_slam_ros.io.bags.indexing import IndexedFile
from splat_slam_ros.io.bags.storage import Span, full_type_name

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _INDEX, _DATA_END = 2, 3, 4, 5, 6, 7, 15
_RECORD = struct.Struct("<BQ")  # kind, length
_MESSAGE_HEADER = struct.Struct("<HIQQ")  # channel, sequence, times of arrival and of publishing


class McapFile(IndexedFile):
    def __init__(self, path: Path) -> None:
        self._schemas: dict[int, str] = {}
        self._schema_of: dict[int, int] = {}
        super().__init__(path, len(MAGIC))
        for number, schema in self._schema_of.items():
            self.channels[number].kind = self._schemas.get(schema, "")

    def message(self, chunk: int, offset: int, /) -> bytes:
        span = self._file.span(chunk)
        _, length = _RECORD.unpack(span.read(offset, _RECORD.size))
        if length < _MESSAGE_HEADER.size:
            raise ValueError("a message is too short")
        return span.read(
            offset + _RECORD.size + _MESSAGE_HEADER.size, length - _MESSAGE_HEADER.size
        )

    def _walk(self, chunk: int, offset: int) -> None:
        span = self._file.span(chunk)
        while offset < span.size:
            kind, length = _RECORD.unpack(span.read(offset, _RECORD.size))
            start = offset + _RECORD.size
            if kind == 0 or (kind == _FOOTER and chunk == 0):
                return
            if kind == _MESSAGE and start + length <= span.size:
                header = _MESSAGE_HEADER.unpack(span.read(start, _MESSAGE_HEADER.size))
                self._add(header[0], header[2], chunk, offset)
            elif kind in (_SCHEMA, _CHANNEL):
                self._note_description(kind, span, start)
            elif chunk == 0:
                self._note_outer_record(kind, span, start, length)
            offset = start + length

    def _note_description(self, kind: int, span: Span, start: int) -> None:
        number, schema = struct.unpack("<HH", span.read(start, 4))
        if kind == _SCHEMA:
            self._schemas[number] = full_type_name(_text(span, start + 2)[0])
        else:
            topic, end = _text(span, start + 4)
            self._describe(number, topic, "", _text(span, end)[0])
            self._schema_of[number] = schema

    def _note_outer_record(self, kind: int, span: Span, start: int, length: int) -> None:
        if kind == _CHUNK:
            (size,) = struct.unpack("<Q", span.read(start + 16, 8))
            compression, end = _text(span, start + 28)
            (stored,) = struct.unpack("<Q", span.read(end, 8))
            self._open_chunk(end + 8, stored, compression, size)
        elif kind == _INDEX:
            record = span.read(start, length)
            channel, count = struct.unpack_from("<HI", record)
            self._latest_index[channel] = list(struct.iter_unpack("<QQ", record[6 : 6 + count]))
        elif kind == _DATA_END:
            self.is_whole = True


def _text(span: Span, offset: int) -> tuple[str, int]:
    """A string, and where it ends."""
    (length,) = struct.unpack("<I", span.read(offset, 4))
    return span.read(offset + 4, length).decode(), offset + 4 + length
