"""The content of `report.json`."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.trajectories import frames_by_piece


@dataclass(frozen=True)
class Summary:
    """Its fields are the file's keys, which docs/formats.md explains."""

    source: str
    frames: int
    tracked: int
    lost: int
    dropped: int
    unjoined: int
    skipped: dict[str, int]
    keyframes: int
    loops: int
    splats: int
    backend: str
    wall_seconds: float
    fps: float
    peak_rss_mb: float
    track_ms_median: float | None
    warnings: list[str]
    keyframe_stamps: list[float]
    holdout_stamps: list[float]


def summarize(atlas: Atlas, stats: RunStats, splats: int) -> Summary:
    stats = stats.until_now()
    counts = {piece: len(frames) for piece, frames in frames_by_piece(atlas).items()}
    tracked, aligned = counts[MAIN_PIECE], sum(counts.values())
    repeats = len(atlas.frames) - len({frame.stamp_ns for frame in atlas.frames})
    frames = max(stats.frames - repeats, aligned + stats.dropped)
    handled = frames + repeats - stats.dropped
    return Summary(
        source=stats.source,
        frames=frames,
        tracked=tracked,
        lost=frames - stats.dropped - tracked,
        dropped=stats.dropped,
        unjoined=aligned - tracked,
        skipped=stats.skipped,
        keyframes=len(atlas.poses),
        loops=atlas.poses.loop_count,
        splats=splats,
        backend=stats.backend,
        wall_seconds=round(stats.wall_seconds, 3),
        fps=round(handled / stats.wall_seconds, 3) if stats.wall_seconds else 0.0,
        peak_rss_mb=round(stats.peak_rss_mb, 1),
        track_ms_median=round(float(np.median(stats.track_ms)), 2) if stats.track_ms else None,
        warnings=stats.warnings,
        keyframe_stamps=[node.stamp_ns / SECOND_NS for node in atlas.poses.nodes.values()],
        holdout_stamps=[stamp / SECOND_NS for stamp in stats.holdout_stamps_ns],
    )
