"""`splat-slam merge`"""

from pathlib import Path
from typing import Annotated

import typer

from splat_slam_ros.cli.options import ForceOption, OutOption, SetOption
from splat_slam_ros.cli.progress import progress_bar
from splat_slam_ros.core.errors import InputError


def command(
    directories: Annotated[
        list[Path],
        typer.Argument(metavar="DIR DIR...", help="Saved maps. The first gives the frame."),
    ],
    out: OutOption = None,
    force: ForceOption = False,
    overrides: SetOption = None,
) -> None:
    """Join maps that overlap into a new one."""
    from splat_slam_ros.core.output_folders import filling_folder
    from splat_slam_ros.core.text_files import user_path
    from splat_slam_ros.io.save import save_map
    from splat_slam_ros.loops.merging.merge import merge_sessions
    from splat_slam_ros.map.session.stats import RunStats
    from splat_slam_ros.map.session.storage import load_session
    from splat_slam_ros.mapping.anchors.saved import forget_anchors
    from splat_slam_ros.settings.loader import load_config

    stats = RunStats.started()
    if len(directories) < 2:
        raise InputError("Give at least two maps to merge.")
    with stats.collecting_warnings():
        sessions = [load_session(directory) for directory in directories]
        target = user_path(out).resolve() if out else None
        _check_apart([session.directory.resolve() for session in sessions], target)
        config = load_config(None, None, overrides, sessions[0].config)
        with (
            filling_folder(out, force=force) as folder,
            progress_bar("Merging", sum(len(each.atlas.poses) for each in sessions)) as update,
        ):
            atlas = merge_sessions(sessions, config, update)
    for session in reversed(sessions):
        stats.add(session.stats)
    stats.source = " + ".join(session.directory.resolve().name for session in sessions)
    forget_anchors(atlas.extras)
    save_map(atlas, config, folder, stats)
    print(
        f"Merged {len(sessions)} maps: {len(atlas.poses)} keyframes, {atlas.splat_count:,} splats."
    )
    print(f"Report: {folder / 'report.html'}")


def _check_apart(inputs: list[Path], target: Path | None) -> None:
    for path in inputs:
        if inputs.count(path) > 1:
            raise InputError(f"{path} is given twice; give each map once.")
        if target and (target == path or target.is_relative_to(path / "session")):
            raise InputError("merge leaves its inputs as they are; give --out another folder.")
