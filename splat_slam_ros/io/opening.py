"""The way in to every reader."""

import math
import os
from collections.abc import Sequence

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io import formats
from splat_slam_ros.io.calibration import Intrinsics, given_calibration
from splat_slam_ros.io.recording import Request
from splat_slam_ros.io.source import Source


def open_source(
    path: str | os.PathLike[str],
    *,
    intrinsics: Intrinsics | None = None,
    depth_scale: float | None = None,
    start: int = 0,
    stride: int = 1,
    max_frames: int | None = None,
    topics: Sequence[str] = (),
) -> Source:
    """Opens a recording of any supported kind as a sequence of frames.

    `intrinsics` is a `Camera`, `fx,fy,cx,cy` as numbers or text, or a calibration file.
    `depth_scale` is in stored units a metre. `start`, `stride` and `max_frames` count pairs.
    `topics` names the topics to use where a bag offers a choice.
    """
    if depth_scale is not None and not (math.isfinite(depth_scale) and depth_scale > 0):
        raise InputError(f"--depth-scale is {depth_scale}; give units a metre, such as 1000.")
    limits = {"--start": (start, 0), "--stride": (stride, 1), "--max-frames": (max_frames, 1)}
    for flag, (value, least) in limits.items():
        if value is not None and value < least:
            raise InputError(f"{flag} is {value}; it must be at least {least}.")
    calibration = None if intrinsics is None else given_calibration(intrinsics)
    request = Request(
        calibration, depth_scale, (topics,) if isinstance(topics, str) else (*topics,)
    )
    location, kind = formats.locate(path, request.notes)
    recording = kind.read(location, request)
    if topics and recording.kind != "bag":
        raise InputError(f"--topic is only for bags, and {path} is none. Leave it out.")
    if start >= recording.count:
        raise InputError(f"--start is {start}, but {path} has only {recording.count} frames.")
    chosen = range(start, recording.count, stride)[:max_frames]
    return Source(os.fspath(path), recording, chosen, request.notes)
