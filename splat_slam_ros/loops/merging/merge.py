"""Makes one map of several saved ones."""

import logging
from collections.abc import Callable, Sequence
from itertools import count

from splat_slam_ros.core import se3
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.loops.merging.doubles import remove_doubles
from splat_slam_ros.loops.merging.session_joiner import SessionJoiner
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.storage import Session
from splat_slam_ros.map.trajectories import main_keyframes
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.settings.config import Config

logger = logging.getLogger(__name__)

# Two poses of one stamp that lie further apart, in metres, are of different cameras.
_SAME_FRAME = 0.2


def merge_sessions(
    sessions: Sequence[Session], config: Config, progress: Callable[[int], None]
) -> Atlas:
    """Grows the first session's atlas and returns it. Nothing on disk changes."""
    _check(sessions)
    atlas, done = sessions[0].atlas, count(1)
    atlas.limit_memory(config.map.memory_mb)
    # What a session keeps beside its splats, such as neural anchors, describes that session alone.
    atlas.extras.clear()
    joiner = SessionJoiner(atlas, config, lambda: progress(next(done)))
    added = [joiner.add(session.atlas) for session in sessions[1:]]
    joiner.finish()
    apart = [
        str(session.directory)
        for session, ids in zip(sessions[1:], added, strict=True)
        if atlas.poses.piece(ids.start + main_keyframes(session.atlas)[0]) != MAIN_PIECE
    ]
    if apart:
        raise InputError(
            f"Found no overlap of {' or '.join(apart)} with {sessions[0].directory}, so nothing "
            "was written. Maps join where both saw one place from a like position and direction; "
            "record a stretch that links them, and merge that too."
        )
    renderer = Renderer(config.device)
    for ids in added:
        remove_doubles(atlas, ids, renderer)
    _warn_of_shared_stamps(atlas)
    return atlas


def _check(sessions: Sequence[Session]) -> None:
    for session in sessions:
        if not main_keyframes(session.atlas):
            raise InputError(f"{session.directory} holds an empty map; leave it out.")


def _warn_of_shared_stamps(atlas: Atlas) -> None:
    poses = {frame.stamp_ns: atlas.map_from_camera(frame) for frame in atlas.frames}
    hidden = sum(
        se3.distance(poses[frame.stamp_ns] - atlas.map_from_camera(frame)) > _SAME_FRAME
        for frame in atlas.frames
    )
    if hidden:
        logger.warning(
            "%d frames share their stamp with another place in a later map; "
            "trajectory.txt has the later map's pose for those stamps.",
            hidden,
        )
