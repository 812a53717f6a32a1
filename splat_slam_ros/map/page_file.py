"""Where the parts of a map go that do not fit in memory."""

import logging
import os
import tempfile
import weakref
from collections import defaultdict
from dataclasses import dataclass

_log = logging.getLogger(__name__)
# /tmp is often held in memory, and /var/tmp is not.
_ON_DISK = "/var/tmp"


@dataclass(frozen=True, slots=True)
class Extent:
    offset: int
    size: int


class PageFile:
    """Made at the first write. It has no name, so it is gone however the process ends."""

    def __init__(self) -> None:
        self.size = 0
        self._descriptor = -1
        self._vacant: defaultdict[int, list[int]] = defaultdict(list)  # offsets, by room
        self._has_warned = False

    def write(self, data: bytes) -> Extent | None:
        """None, with one warning, if the disk does not take it. The caller then keeps the data."""
        vacant = self._vacant[_room_for(len(data))]
        offset = vacant[-1] if vacant else self.size
        try:
            if self._descriptor < 0:
                self._open()
            written = 0
            while written < len(data):
                written += os.pwrite(self._descriptor, memoryview(data)[written:], offset + written)
        except OSError as error:
            if not self._has_warned:
                _log.warning(
                    "The map stays in memory, beyond map.memory_mb, because %s cannot take it: %s. "
                    "Free some space there, or set TMPDIR to a folder on another disk.",
                    _folder(),
                    error.strerror,
                )
            self._has_warned = True
            return None
        if vacant:
            vacant.pop()
        else:
            self.size += _room_for(len(data))
        return Extent(offset, len(data))

    def read(self, extent: Extent) -> bytes:
        """Any thread may call it."""
        return os.pread(self._descriptor, extent.size, extent.offset)

    def free(self, extent: Extent) -> None:
        self._vacant[_room_for(extent.size)].append(extent.offset)

    def _open(self) -> None:
        with tempfile.TemporaryFile(dir=_folder()) as stream:
            self._descriptor = os.dup(stream.fileno())
        weakref.finalize(self, os.close, self._descriptor)


def _folder() -> str:
    usual = _ON_DISK if os.access(_ON_DISK, os.W_OK) else "/tmp"
    return os.environ.get("TMPDIR") or usual


def _room_for(size: int) -> int:
    """Up to an eighth more, so that a freed extent fits others of about its size."""
    step = 1 << max(size.bit_length() - 4, 0)
    return -(-size // step) * step
