"""Feeds a recording to the three workers in this process, and saves the map."""

import logging
import tempfile
import threading
import time
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from splat_slam_ros.cli.interruption import deferred_interruption
from splat_slam_ros.cli.pacing import paced
from splat_slam_ros.cli.progress import progress_bar
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.messages import SelfCalibration
from splat_slam_ros.io import Source
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.session.storage import save_session
from splat_slam_ros.settings.config import Config
from splat_slam_ros.slam import Slam

if TYPE_CHECKING:
    from splat_slam_ros.io.viewer import Viewer

_log = logging.getLogger(__name__)
_SECONDS_BETWEEN_AUTOSAVES = 120.0
# A run starts over within so many frames, once a new calibration has had so many to settle.
_EARLY_FRAMES, _REFINING_FRAMES = 600, 40


class _MiscalibratedError(Exception):
    """The map so far was made of frames that are now known to be wrong, and is cheap to redo."""

    def __init__(self, calibration: SelfCalibration) -> None:
        super().__init__()
        self.calibration = calibration


@dataclass(frozen=True)
class Job:
    source: Source
    config: Config
    out: Path
    session: Path | None
    localize: bool
    holdout: int  # 0 for none
    realtime: bool


def run_in_process(job: Job, stats: RunStats, viewer: "Viewer | None" = None) -> bool:
    """False if the user stopped it early. The map is saved either way."""
    before = deepcopy(stats)
    with deferred_interruption() as stop:
        try:
            _run(job, stats, viewer, stop, None)
            return not stop.is_set()
        except _MiscalibratedError as early:
            found = early.calibration
        _log.info("Starting over with the corrected calibration.")
        vars(stats).update(vars(before), warnings=stats.warnings)
        _run(job, stats, viewer, stop, found)
        return not stop.is_set()


def _run(
    job: Job,
    stats: RunStats,
    viewer: "Viewer | None",
    stop: threading.Event,
    calibration: SelfCalibration | None,
) -> None:
    with Slam(
        job.config,
        session=job.session,
        localize=job.localize,
        realtime=job.realtime,
        calibration=calibration,
    ) as slam:
        stats.backend = slam.backend
        if job.localize:
            slam.snapshot(lambda atlas: atlas.frames.clear())
        if viewer:
            viewer.follow(slam.snapshot)
        try:
            _feed(slam, job, stats, stop, may_start_over=calibration is None and not job.realtime)
        except (InputError, OSError) as error:  # the input or the terminal may have gone
            if not stats.track_ms:
                raise
            stats.warn(f"Stopped early: {error}")
            _save(slam, job, stats)
            raise InputError(
                f"{str(error).rstrip('.')}. The map up to there is saved in {job.out}."
            ) from None
        finally:
            if viewer:
                viewer.stop_following()
        _save(slam, job, stats)


def _feed(
    slam: Slam, job: Job, stats: RunStats, stop: threading.Event, may_start_over: bool
) -> None:
    def drop(_: object) -> None:
        stats.frames += 1
        stats.dropped += 1

    items = job.source.of_all_cameras(job.config.frames)
    if job.realtime:
        items = paced(items, lambda item: item[1].stamp_ns, drop)
    saved_at, backend, corrected = time.monotonic(), slam.backend, 0
    with progress_bar("Localising" if job.localize else "Mapping", len(job.source)) as update:
        for number, frame, hints in items:
            held_out = job.holdout > 0 and (number + 1) % job.holdout == 0
            held_out &= frame.camera_index == 0  # the trajectory, and so `eval`, is the first's
            began = time.monotonic()
            estimate = slam.track(frame, hints, may_map=not held_out)
            stats.track_ms.append(1000 * (time.monotonic() - began))
            stats.frames += 1
            if held_out:
                stats.holdout_stamps_ns.append(frame.stamp_ns)
            update(number + 1, estimate.state)
            if stop.is_set():
                _log.warning("Stopped after %d of %d frames.", number + 1, len(job.source))
                return
            found = slam.calibration
            corrected += found.pairs_anew or found.registers
            is_refined = corrected >= _REFINING_FRAMES or (
                corrected and number + 1 == len(job.source)
            )
            if may_start_over and is_refined and number < _EARLY_FRAMES:
                raise _MiscalibratedError(replace(found, mounting_tilt=(0.0, 0.0, 0.0)))
            # The back end changes when the GPU is full, and a Jetson has no other memory.
            due = began - saved_at > _SECONDS_BETWEEN_AUTOSAVES or slam.backend != backend
            if due and not job.localize:
                backend, may_start_over = slam.backend, False
                _autosave(slam, job, stats)
                saved_at = time.monotonic()
        update(len(job.source))


def _autosave(slam: Slam, job: Job, stats: RunStats) -> None:
    try:
        slam.snapshot(lambda atlas: save_session(atlas, job.config, job.out, stats))
    except InputError as error:
        _log.warning("Autosave failed. %s", error)


def _save(slam: Slam, job: Job, stats: RunStats) -> None:
    for cause, count in job.source.skipped.items():
        stats.skipped[cause] = stats.skipped.get(cause, 0) + count
    try:
        slam.save(job.out, stats)
    except InputError as error:
        # The map exists only in this process, and the temporary folder may be on another disk.
        try:
            rescue = slam.save(tempfile.mkdtemp(prefix="splat_slam_"), stats)
        except (InputError, OSError):
            raise error from None
        raise InputError(f"{error} The map is in {rescue} instead.") from None
