"""What a run counted and timed, for the report."""

import logging
import resource
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

MAX_WARNINGS = 100


@dataclass
class RunStats:
    """Filled in during a run. Tracked frames, keyframes and loops are counted from the map."""

    frames: int = 0  # every pair that the input gave, dropped ones too
    dropped: int = 0  # passed over to keep up
    backend: str = "cpu"
    source: str = ""  # the input's name
    skipped: dict[str, int] = field(default_factory=dict)  # unusable input, by reason
    holdout_stamps_ns: list[int] = field(default_factory=list)  # tracked but never mapped
    track_ms: list[float] = field(default_factory=list)  # for each frame that was not dropped
    warnings: list[str] = field(default_factory=list)
    peak_rss_mb: float = 0.0
    wall_seconds: float = 0.0  # without the time since `running_since`
    running_since: float | None = None  # on time.monotonic()

    @classmethod
    def started(cls) -> "RunStats":
        return cls(running_since=time.monotonic())

    def until_now(self) -> "RunStats":
        """A copy with a stopped clock, and with this process's memory if the clock ran."""
        if self.running_since is None:
            return replace(self)
        return replace(
            self,
            wall_seconds=self.wall_seconds + time.monotonic() - self.running_since,
            peak_rss_mb=max(self.peak_rss_mb, _peak_rss_mb()),
            running_since=None,
        )

    def add(self, earlier: "RunStats") -> None:
        """Takes in the counts of a finished run, as when its map is continued or merged."""
        self.frames += earlier.frames
        self.dropped += earlier.dropped
        self.wall_seconds += earlier.wall_seconds
        self.holdout_stamps_ns = earlier.holdout_stamps_ns + self.holdout_stamps_ns
        self.track_ms = earlier.track_ms + self.track_ms
        self.skipped = dict(Counter(earlier.skipped) + Counter(self.skipped))

    def warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(message)

    @contextmanager
    def collecting_warnings(self) -> Iterator[None]:
        """Keeps the warnings that the package logs meanwhile."""
        logger, handler = logging.getLogger("splat_slam_ros"), _Collector(self)
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)


class _Collector(logging.Handler):
    def __init__(self, stats: RunStats) -> None:
        super().__init__(logging.WARNING)
        self._stats = stats

    def emit(self, record: logging.LogRecord) -> None:
        self._stats.warn(record.getMessage())


def _peak_rss_mb() -> float:
    # getrusage's peak survives exec, so it may be that of whatever started this process.
    try:
        status = Path("/proc/self/status").read_text(encoding="ascii", errors="replace")
        return int(status.split("VmHWM:")[1].split()[0]) / 1024
    except (OSError, IndexError):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
