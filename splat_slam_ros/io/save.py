"""Writes all the files of a map's folder."""

import json
import os
import re
from dataclasses import asdict
from pathlib import Path

from splat_slam_ros.core.atomic import replacing
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.core.output_folders import reporting_write_errors
from splat_slam_ros.core.trajectory import Trajectory, write_trajectory
from splat_slam_ros.io.export.splat_files import write_ply
from splat_slam_ros.io.report.page import report_page
from splat_slam_ros.io.report.summary import summarize
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.session.storage import save_session
from splat_slam_ros.map.trajectories import (
    corrected_trajectory,
    frames_by_piece,
    live_trajectory,
)
from splat_slam_ros.settings.config import Config


def save_map(
    atlas: Atlas, config: Config, directory: str | os.PathLike[str], stats: RunStats | None = None
) -> Path:
    """Replaces each file whole. The session goes first: all the rest can be made from it."""
    stats = stats or RunStats(frames=len(atlas.frames))
    folder = save_session(atlas, config, directory, stats).parent
    _write_trajectories(atlas, folder)
    with replacing(folder / "map.ply") as draft:
        splats = write_ply(atlas, draft)
    summary = summarize(atlas, stats, splats)
    with replacing(folder / "report.json") as draft:
        draft.write_text(json.dumps(asdict(summary), indent=2) + "\n", encoding="utf-8")
    page = report_page(atlas, config, summary, stats.track_ms)
    with replacing(folder / "report.html") as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    return folder


def _write_trajectories(atlas: Atlas, folder: Path) -> None:
    files: dict[str, Trajectory] = {"live.txt": live_trajectory(atlas)}
    for piece, frames in frames_by_piece(atlas).items():
        name = "trajectory.txt" if piece == MAIN_PIECE else f"unjoined-{piece}.txt"
        files[name] = corrected_trajectory(atlas, frames)
    for name, trajectory in files.items():
        with replacing(folder / name) as draft:
            write_trajectory(draft, trajectory.stamps_ns, trajectory.poses)
    with reporting_write_errors(folder):
        for path in folder.iterdir():
            if re.fullmatch(r"unjoined-\d+\.txt", path.name) and path.name not in files:
                path.unlink()  # the piece has joined since
