"""`splat-slam run`"""

import gc
import json
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from splat_slam_ros.cli import options
from splat_slam_ros.cli.interruption import INTERRUPTED
from splat_slam_ros.cli.progress import progress_bar
from splat_slam_ros.cli.view import serve
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.output_folders import filling_folder
from splat_slam_ros.core.text_files import user_path
from splat_slam_ros.map.session.stats import RunStats

if TYPE_CHECKING:
    from splat_slam_ros.cli.run_in_process import Job
    from splat_slam_ros.settings.config import Config


def command(
    recording: options.InputArgument,
    out: options.OutOption = None,
    force: options.ForceOption = False,
    config: options.ConfigOption = None,
    preset: options.PresetOption = None,
    overrides: options.SetOption = None,
    start: options.StartOption = 0,
    stride: options.StrideOption = 1,
    max_frames: options.MaxFramesOption = None,
    holdout: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Track every Nth pair but never map it.")
    ] = None,
    intrinsics: options.IntrinsicsOption = None,
    depth_scale: options.DepthScaleOption = None,
    topics: options.TopicOption = None,
    session: options.SessionOption = None,
    localize: options.LocalizeOption = False,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Play at the recorded speed; drop frames if behind.")
    ] = False,
    ros: Annotated[bool, typer.Option("--ros", help="Play to the three ROS 2 nodes.")] = False,
    view: Annotated[bool, typer.Option("--view", help="Watch the map in a browser.")] = False,
    port: options.PortOption = 8080,
) -> None:
    """Map a recording."""
    stats = RunStats.started()
    session = user_path(session) if session else None
    _check_localize(out, session, localize)
    if ros and view:
        raise InputError("--view does not go with --ros; watch the nodes in RViz instead.")

    with _sparing_the_collector():
        from splat_slam_ros.cli.run_in_process import Job, run_in_process
        from splat_slam_ros.io import open_source
        from splat_slam_ros.settings.loader import load_config

    with stats.collecting_warnings():
        settings = load_config(config, preset, overrides, _take_over(session, localize, stats))
        source = open_source(
            recording,
            intrinsics=intrinsics,
            depth_scale=depth_scale,
            start=start,
            stride=stride,
            max_frames=max_frames,
            topics=topics or (),
        )
        stats.source = Path(os.path.normpath(user_path(recording))).name
        with filling_folder(out, force=force) as folder:
            job = Job(source, settings, folder, session, localize, holdout or 0, realtime)
            if ros:
                _run_nodes(job)
            elif view:
                _run_in_view(job, stats, port)
            else:
                _conclude(job, run_in_process(job, stats))


@contextmanager
def _sparing_the_collector() -> Iterator[None]:
    """Modules stay to the end, so searching them for garbage only slows the start and the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _check_localize(out: Path | None, session: Path | None, localize: bool) -> None:
    if localize and not session:
        raise InputError("--localize needs a map to localise in; add --map DIR.")
    target = user_path(out).resolve() if out else None
    if localize and session and target and session.resolve() in (target, target / "session"):
        raise InputError("--localize leaves the map as it is; give --out another folder.")


def _take_over(session: Path | None, localize: bool, stats: RunStats) -> "Config | None":
    """Goes on from an earlier run's counts. Returns the settings that its map depends on."""
    from splat_slam_ros.map.session.storage import peek_session
    from splat_slam_ros.settings.config import Config

    if session is None:
        return None
    config, earlier = peek_session(session)
    if not localize:
        stats.add(earlier)
    return Config(map=config.map)


def _run_nodes(job: "Job") -> None:
    try:
        from splat_slam_ros.ros.live_run import run_live
    except ImportError as error:
        raise InputError(f"--ros needs ROS 2 ({error}); see `splat-slam doctor`.") from None

    with progress_bar("Playing", len(job.source)) as update:
        finished = run_live(
            job.source,
            job.config,
            job.out,
            session=job.session,
            localize=job.localize,
            holdout=job.holdout,
            on_frame=update,
        )
    _conclude(job, finished)


def _run_in_view(job: "Job", stats: RunStats, port: int) -> None:
    from splat_slam_ros.cli.run_in_process import run_in_process
    from splat_slam_ros.io.viewer import Viewer
    from splat_slam_ros.map.session.storage import load_session

    with closing(Viewer(port, job.config)) as viewer:
        print(f"Watch at {viewer.url}", flush=True)
        _conclude(job, run_in_process(job, stats, viewer))
        viewer.open(load_session(job.out).atlas)
        serve(viewer)


def _conclude(job: "Job", finished: bool) -> None:
    report = json.loads((job.out / "report.json").read_text(encoding="utf-8"))
    print(
        "Tracked {tracked} of {frames} frames at {fps:.1f} a second: {keyframes} keyframes, "
        "{loops} loop edges, {splats:,} splats.".format(**report)
    )
    if report["unjoined"]:
        print(f"{report['unjoined']} frames never joined the map; they are in unjoined-N.txt.")
    print(f"Report: {job.out / 'report.html'}")
    if not finished:
        raise typer.Exit(INTERRUPTED)
    if not report["tracked"]:
        raise InputError(
            "No frame was recognised in the map; check that the recording shows the mapped place."
            if job.localize
            else "No frame could be tracked. Check that the depth images hold values between "
            "input.min_depth and input.max_depth, and the unit (--depth-scale)."
        )
