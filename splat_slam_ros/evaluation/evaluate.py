"""All the metrics of a saved map. docs/evaluation.md gives the protocols."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.evaluation.image_error import ImageError, ImageErrors
from splat_slam_ros.evaluation.surface_error import Sightings, Surface, SurfaceError, surface_error
from splat_slam_ros.evaluation.trajectory_error import (
    TrajectoryError,
    fit_poses,
    matched_poses,
    trajectory_error,
)
from splat_slam_ros.io import Source
from splat_slam_ros.io.export.mesh import choose_voxel, fuse_mesh, lidar_voxel
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.ground_truth import GroundTruth
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.io.report.summary import summarize
from splat_slam_ros.map.session.storage import Session
from splat_slam_ros.map.trajectories import live_trajectory, main_keyframes

_LIDAR_REACH_VOXELS = 40


@dataclass(frozen=True)
class Evaluation:
    """Its fields are the keys that `eval --json` prints; None where nothing could be measured."""

    frames: int
    tracked: int
    trajectory: TrajectoryError | None
    live: TrajectoryError | None
    keyframes: ImageError | None
    held_out: ImageError | None
    surface: SurfaceError | None


def evaluate(
    session: Session,
    source: Source,
    truth: GroundTruth,
    on_frame: Callable[[int], None] = lambda done: None,
) -> Evaluation:
    atlas, poses = session.atlas, truth.trajectory
    renderer = MapRenderer(atlas, session.config)
    estimate = renderer.trajectory
    if not len(estimate):
        raise InputError(f"{session.directory} has no tracked frame; there is nothing to measure.")
    counts = summarize(atlas, session.stats, atlas.splat_count)
    keyframes, held_out = _image_errors(session, renderer, source, on_frame)
    return Evaluation(
        counts.frames,
        counts.tracked,
        trajectory_error(estimate, poses) if poses else None,
        _live_error(session, poses) if poses else None,
        keyframes,
        held_out,
        _surface_error(session, renderer, poses, truth.mesh) if poses and truth.mesh else None,
    )


def _live_error(session: Session, truth: Trajectory) -> TrajectoryError | None:
    try:
        return trajectory_error(live_trajectory(session.atlas), truth)
    except InputError:  # too few poses were reported
        return None


def _image_errors(
    session: Session, renderer: MapRenderer, source: Source, on_frame: Callable[[int], None]
) -> tuple[ImageError | None, ImageError | None]:
    atlas, estimate = session.atlas, renderer.trajectory
    poses = dict(zip(estimate.stamps_ns.tolist(), estimate.poses, strict=True))
    keyframes, held_out = ImageErrors(), ImageErrors()
    groups = dict.fromkeys(session.stats.holdout_stamps_ns, held_out)
    groups |= {atlas.poses.nodes[key].stamp_ns: keyframes for key in main_keyframes(atlas)}
    unseen = set(poses)
    for number, frame in source.numbered():
        if frame.stamp_ns in unseen and frame.stamp_ns in groups:
            view = renderer.render(frame.camera, poses[frame.stamp_ns], frame.stamp_ns)
            groups[frame.stamp_ns].add(frame, to_bytes(view.color), view.depth, view.opacity > 0.5)
        unseen.discard(frame.stamp_ns)
        on_frame(number + 1 if unseen else len(source))
        if not unseen:
            break
    if len(unseen) == len(poses):
        raise InputError(
            f"No frame of {source.name} has the stamp of one in {session.directory}; "
            "give --input the recording that was mapped."
        )
    return keyframes.result(), held_out.result()


def _surface_error(
    session: Session, renderer: MapRenderer, truth: Trajectory, true_mesh: Path
) -> SurfaceError:
    true_surface, estimate = Surface.read(true_mesh), renderer.trajectory
    estimated, true = matched_poses(estimate, truth)
    mesh = Surface.of(fuse_mesh(renderer, choose_voxel(renderer)), fit_poses(estimated, true))
    camera, limits = renderer.camera_at(int(estimate.stamps_ns[0])), session.config.input
    lidar = lidar_voxel(session.atlas)
    farthest = _LIDAR_REACH_VOXELS * lidar if lidar else limits.max_depth
    sightings = Sightings(camera, true, limits.min_depth, farthest)
    return surface_error(mesh, true_surface, sightings)
