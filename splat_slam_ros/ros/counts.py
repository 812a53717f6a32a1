"""Counting in one node, for the report that another writes."""

import logging
from collections import Counter

from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.ros.links.control import Played, Tally


class Counts(logging.Handler):
    """What has happened since the last tally, the package's warnings included."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.pending = RunStats()
        self.camera_frame = ""
        logging.getLogger("splat_slam_ros").addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "passing", False):
            self.pending.warn(record.getMessage())

    def add_skipped(self, skipped: dict[str, int]) -> None:
        self.pending.skipped = dict(Counter(self.pending.skipped) + Counter(skipped))

    def add_ending(self, played: Played, received: int) -> None:
        """Frames that were played and never arrived were dropped too."""
        missing = max(0, played.frames - received)
        self.pending.frames += missing
        self.pending.dropped += missing
        self.add_skipped(played.skipped)
        for warning in played.warnings:
            self.pending.warn(warning)

    def take(self) -> Tally:
        taken, self.pending = self.pending, RunStats()
        return Tally(
            taken.frames,
            taken.dropped,
            tuple(taken.track_ms),
            tuple(taken.holdout_stamps_ns),
            taken.skipped,
            tuple(taken.warnings),
            RunStats.started().until_now().peak_rss_mb,
            self.camera_frame,
            taken.source,
        )


def add_tally(stats: RunStats, tally: Tally) -> None:
    stats.frames += tally.frames
    stats.dropped += tally.dropped
    stats.track_ms += tally.track_ms
    stats.holdout_stamps_ns += tally.holdout_stamps_ns
    stats.skipped = dict(Counter(stats.skipped) + Counter(tally.skipped))
    stats.source = tally.source or stats.source
    for warning in tally.warnings:
        stats.warn(warning)
