"""ROS 2's sqlite3 storage."""

import sqlite3
import weakref
from collections import defaultdict
from pathlib import Path

from splat_slam_ros.io.bags.storage import MAX_RECORD_BYTES, Channel

MAGIC = b"SQLite format 3\0"


class SqliteFile:
    def __init__(self, path: Path) -> None:
        self.channels: dict[int, Channel] = defaultdict(Channel)
        self.is_whole = False
        # A recorder that was killed leaves its last messages in a log beside the file.
        mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
        try:
            self._database = sqlite3.connect(
                f"{path.as_uri()}?{mode}", uri=True, check_same_thread=False
            )
            weakref.finalize(self, self._database.close)
            # Despite its name, this lets SQLite read a file that is shorter than its header says.
            self._database.execute("PRAGMA writable_schema = ON")
            self._read_topics()
            self._read_index()
        except (sqlite3.Error, TypeError, ValueError):
            self.is_whole = False

    def message(self, row: int, _: int, /) -> bytes:
        try:
            (data,) = self._database.execute(
                "SELECT data FROM messages WHERE id = ? AND length(data) <= ?",
                (row, MAX_RECORD_BYTES),
            ).fetchone()
            return bytes(memoryview(data))
        except (sqlite3.Error, TypeError) as error:
            raise ValueError("a message is cut off, or over the limit") from error

    def _read_topics(self) -> None:
        # A view under one of these names could compute rows without end.
        tables = self._database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        if not {"topics", "messages"} <= {name for (name,) in tables}:
            raise ValueError("not a bag")
        topics = self._database.execute("SELECT id, name, type, serialization_format FROM topics")
        for number, *description in topics:
            topic, kind, encoding = map(str, description)
            self.channels[number] = Channel(topic, kind, encoding)

    def _read_index(self) -> None:
        query = "SELECT topic_id, timestamp, id FROM messages ORDER BY id"
        for topic, time_ns, row in self._database.execute(query):
            self.channels[topic].index.extend([int(time_ns), int(row), 0])
        self.is_whole = True
