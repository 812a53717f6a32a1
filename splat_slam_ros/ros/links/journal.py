"""The tracking node's way out to mapping.

It keeps each addition to the map until mapping has saved it. A mapping node that starts late, or
again from its autosave, is given what it lacks.
"""

from collections import deque
from dataclasses import dataclass

from splat_slam_ros.core.messages import Keyframe, Message
from splat_slam_ros.ros.links import codec
from splat_slam_ros.ros.links.control import Batch, Tally
from splat_slam_ros.ros.links.link import supersedes

_RAW_BYTES = 200 << 20  # beyond this, the oldest keyframes are compressed
_ALL_BYTES = 600 << 20  # beyond this, the oldest are forgotten once they are sent
_BYTES_OF_A_FRAME = 1500


@dataclass(eq=False)
class _Entry:
    serial: int
    content: Batch | bytes
    size: int
    sent: bool = False


class Journal:
    def __init__(self, serial: int = 0, raw_bytes: int = _RAW_BYTES, all_bytes: int = _ALL_BYTES):
        self._serial = serial
        self._raw_limit, self._limit = raw_bytes, all_bytes
        self._kept: deque[_Entry] = deque()
        self._raw: deque[_Entry] = deque()  # those with uncompressed images
        self._unsent: deque[object] = deque()
        self._size = 0

    def __len__(self) -> int:
        """How much is still to be sent."""
        return len(self._unsent)

    @property
    def full(self) -> bool:
        """More keyframes would take more memory than allowed."""
        return self._size > self._limit

    def record(self, messages: tuple[Message, ...], tally: Tally) -> None:
        self._serial += 1
        frames = [message.frame for message in messages if isinstance(message, Keyframe)]
        size = sum(frame.color.nbytes + frame.depth.nbytes for frame in frames)
        size += sum(frame.scan.points.nbytes for frame in frames if frame.scan is not None)
        size += _BYTES_OF_A_FRAME * (1 + len(messages))
        entry = _Entry(self._serial, Batch(self._serial, messages, tally), size)
        self._kept.append(entry)
        self._unsent.append(entry)
        self._size += size
        if frames:
            self._raw.append(entry)
            self._compress_oldest()
        while self.full and self._kept[0].sent:
            self.forget(self._kept[0].serial)

    def pass_on(self, message: object) -> None:
        """Queues a message that is not worth sending again."""
        self._unsent = deque(old for old in self._unsent if not supersedes(message, old))
        self._unsent.append(message)

    def take(self) -> object:
        item = self._unsent.popleft()
        if not isinstance(item, _Entry):
            return item
        item.sent = True
        return item.content

    def forget(self, serial: int) -> None:
        """Drops the batches up to this one."""
        while self._kept and self._kept[0].serial <= serial:
            self._size -= self._kept.popleft().size
        while self._raw and self._raw[0].serial <= serial:
            self._raw.popleft()

    def rewind(self, serial: int) -> bool:
        """Queues every batch after this one, and nothing else. False if some are gone."""
        if not self._serial - len(self._kept) <= serial <= self._serial:
            return False
        self._unsent = deque()
        for entry in self._kept:
            entry.sent = entry.serial <= serial
            if not entry.sent:
                self._unsent.append(entry)
        return True

    def _compress_oldest(self) -> None:
        if sum(entry.size for entry in self._raw) > self._raw_limit:
            entry = self._raw.popleft()
            entry.content = codec.encode(entry.content, compress=True)
            self._size += len(entry.content) - entry.size
            entry.size = len(entry.content)
