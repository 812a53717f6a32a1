"""Bytes that are seldom needed wait on disk, so that memory does not grow with the map."""

from splat_slam_ros.map.page_file import Extent, PageFile


class DiskStore:
    """What the disk does not take stays in memory."""

    def __init__(self) -> None:
        self._file = PageFile()
        self._entries: dict[int, Extent | bytes] = {}

    def __contains__(self, key: int) -> bool:
        return key in self._entries

    def __getitem__(self, key: int) -> bytes:
        entry = self._entries[key]
        return entry if isinstance(entry, bytes) else self._file.read(entry)

    def __setitem__(self, key: int, data: bytes) -> None:
        self._entries[key] = self._file.write(data) or data
