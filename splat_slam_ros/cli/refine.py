"""`splat-slam refine`"""

import math
import time
from typing import Annotated

import typer

from splat_slam_ros.cli.interruption import INTERRUPTED, deferred_interruption
from splat_slam_ros.cli.options import MapArgument, SetOption
from splat_slam_ros.cli.progress import progress_bar
from splat_slam_ros.core.errors import InputError

# Saving takes about this many times as long as loading.
_SAVING = 3.0


def command(
    directory: MapArgument,
    seconds: Annotated[float, typer.Option(metavar="S", help="How long to take.")] = 60.0,
    overrides: SetOption = None,
) -> None:
    """Polish the splats and poses, and update DIR's files. Ctrl-C keeps the gains."""
    started = time.monotonic()
    from splat_slam_ros.io.save import save_map
    from splat_slam_ros.map.session.storage import load_session
    from splat_slam_ros.mapping.refinement.refine import Progress, refine
    from splat_slam_ros.settings.loader import load_config

    if not 0 < seconds < math.inf:
        raise InputError(f"--seconds is {seconds:g}; give a time above 0.")
    session = load_session(directory)
    atlas, config = session.atlas, load_config(None, None, overrides, session.config)
    if not atlas.splat_count:
        raise InputError(f"The map in {session.directory} is empty; there is nothing to refine.")
    splats = atlas.splat_count
    left = max(seconds - (1 + _SAVING) * (time.monotonic() - started), seconds / 2)
    with deferred_interruption() as interrupted:
        with progress_bar("Refining", math.ceil(seconds)) as update:

            def show(progress: Progress) -> None:
                update(progress.share * math.ceil(seconds), f"{progress.psnr_db:.1f} dB")

            done = refine(atlas, config, left, stop=interrupted.is_set, on_progress=show)
        save_map(atlas, config, session.directory, session.stats)
    print(f"Took {done.steps:,} steps; {splats:,} splats became {atlas.splat_count:,}.")
    print(f"Report: {session.directory / 'report.html'}")
    if interrupted.is_set():
        raise typer.Exit(INTERRUPTED)
