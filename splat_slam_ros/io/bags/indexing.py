"""Finds every message of a chunked file by walking from its start."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io.bags.storage import DAMAGE, Channel, ChunkedFile


class IndexedFile(ABC):
    """Both formats follow each chunk with an index of it, so few chunks need to be unpacked."""

    def __init__(self, path: Path, first_record: int) -> None:
        self.channels: dict[int, Channel] = defaultdict(Channel)
        self.is_whole = False
        self._file = ChunkedFile(path)
        # For each chunk, the (time, offset) of its messages by channel.
        self._latest_chunk = 0
        self._latest_index: dict[int, Iterable[tuple[int, int]]] = {}
        try:
            self._walk(0, first_record)
        except InputError:
            raise
        except DAMAGE:
            self.is_whole = False
        if not self.is_whole:
            self._latest_index.clear()  # the cut may have taken a part of it
        self._close_chunk()

    @abstractmethod
    def message(self, chunk: int, offset: int, /) -> bytes: ...

    @abstractmethod
    def _walk(self, chunk: int, offset: int) -> None:
        """Takes note of the records in a chunk."""

    def _open_chunk(self, start: int, length: int, compression: str, size: int) -> None:
        self._close_chunk()
        self._latest_chunk = self._file.add_chunk(start, length, compression, size)

    def _close_chunk(self) -> None:
        chunk, index = self._latest_chunk, self._latest_index
        self._latest_chunk, self._latest_index = 0, {}
        if not chunk:
            return
        # A channel is described in the chunk where it first appears, or in an earlier one.
        if index and all(self.channels[number].topic for number in index):
            for number, entries in index.items():
                for time_ns, offset in entries:
                    self._add(number, time_ns, chunk, offset)
        else:
            with suppress(*DAMAGE):
                self._walk(chunk, 0)

    def _add(self, channel: int, time_ns: int, chunk: int, offset: int) -> None:
        if max(time_ns, offset) < 2**63:
            self.channels[channel].index.extend((time_ns, chunk, offset))

    def _describe(self, number: int, topic: str, kind: str, encoding: str) -> None:
        channel = self.channels[number]
        channel.topic, channel.kind, channel.encoding = topic, kind, encoding
