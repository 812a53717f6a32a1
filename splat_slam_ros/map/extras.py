"""Named bytes that a session saves as they are, such as anchors."""

import math
from collections.abc import Iterator, MutableMapping

from splat_slam_ros.map.page_file import Extent, PageFile


class Extras(MutableMapping[str, bytes]):
    """Beyond `byte_limit`, those that were written longest ago go to disk."""

    def __init__(self) -> None:
        self.byte_limit, self.bytes_in_memory = math.inf, 0
        self._held: dict[str, bytes] = {}
        self._paged: dict[str, Extent] = {}
        self._file = PageFile()

    def __len__(self) -> int:
        return len(self._held) + len(self._paged)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted([*self._held, *self._paged]))

    def __contains__(self, name: object) -> bool:
        return name in self._held or name in self._paged

    def __getitem__(self, name: str) -> bytes:
        return self._held[name] if name in self._held else self._file.read(self._paged[name])

    def __delitem__(self, name: str) -> None:
        if name in self._held:
            self.bytes_in_memory -= len(self._held.pop(name))
        else:
            self._file.free(self._paged.pop(name))

    def __setitem__(self, name: str, data: bytes) -> None:
        if name in self:
            del self[name]
        self._held[name] = data
        self.bytes_in_memory += len(data)
        while self.bytes_in_memory > self.byte_limit:
            oldest = next(iter(self._held))
            extent = self._file.write(self._held[oldest])
            if extent is None:
                break
            del self[oldest]
            self._paged[oldest] = extent
