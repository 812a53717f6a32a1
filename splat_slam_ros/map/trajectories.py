"""The tracked frames of a map, as trajectories."""

from itertools import groupby, pairwise

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import MAIN_PIECE, TrackedFrame
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.map.atlas import Atlas


def frames_by_piece(atlas: Atlas) -> dict[int, list[TrackedFrame]]:
    """Always has the main piece. A stamp that was tracked twice has its later pose."""
    pieces: dict[int, list[TrackedFrame]] = {MAIN_PIECE: []}
    for frame in {f.stamp_ns: f for f in atlas.frames if f.keyframe in atlas.poses}.values():
        pieces.setdefault(atlas.poses.piece(frame.keyframe), []).append(frame)
    return pieces


def corrected_trajectory(atlas: Atlas, frames: list[TrackedFrame]) -> Trajectory:
    """Each frame follows its keyframe, and also the next, the more the nearer to that it is."""
    runs = [list(run) for _, run in groupby(frames, lambda frame: frame.keyframe)]
    poses = [pose for run, after in pairwise(runs) for pose in _leading_to(atlas, run, after[0])]
    poses += map(atlas.map_from_camera, runs[-1] if runs else ())
    return Trajectory.from_poses([frame.stamp_ns for frame in frames], poses)


def _leading_to(atlas: Atlas, run: list[TrackedFrame], goal: TrackedFrame) -> list[Pose]:
    """Tracking drifts away from a keyframe, and the graph puts only the next keyframe right."""
    poses, step = list(map(atlas.map_from_camera, run)), _tracked_step(run[-1], goal)
    node, start_ns = atlas.poses.nodes[goal.keyframe], run[0].stamp_ns
    if step is None or goal.stamp_ns != node.stamp_ns or goal.stamp_ns <= start_ns:
        return poses
    tracked = poses[-1] @ step
    from_tracked = se3.inverse(tracked)
    drift = se3.log(from_tracked @ atlas.map_from_camera(goal))
    shares = [(frame.stamp_ns - start_ns) / (goal.stamp_ns - start_ns) for frame in run]
    return [
        tracked @ se3.exp(min(max(share, 0), 1) * drift) @ from_tracked @ pose
        for share, pose in zip(shares, poses, strict=True)
    ]


def _tracked_step(one: TrackedFrame, other: TrackedFrame) -> Pose | None:
    """None if a correction came between the two, since its jump would pass for motion."""
    start, end = one.live_map_from_camera, other.live_map_from_camera
    if start is None or end is None or one.correction != other.correction:
        return None
    return se3.inverse(start) @ end


def main_trajectory(atlas: Atlas) -> Trajectory:
    return corrected_trajectory(atlas, frames_by_piece(atlas)[MAIN_PIECE])


def live_trajectory(atlas: Atlas) -> Trajectory:
    reported = {
        frame.stamp_ns: frame.live_map_from_camera
        for frame in atlas.frames
        if frame.live_map_from_camera is not None
    }
    return Trajectory.from_poses(list(reported), list(reported.values()))


def main_keyframes(atlas: Atlas) -> list[int]:
    return [key for key in atlas.poses.nodes if atlas.poses.piece(key) == MAIN_PIECE]


def loop_edges(atlas: Atlas) -> list[tuple[int, int]]:
    """The keyframes that each loop joins, in the main piece."""
    main = set(main_keyframes(atlas))
    return [
        (edge.first, edge.second)
        for edge in atlas.poses.constraints
        if edge.kind == "loop" and edge.first in main and edge.second in main
    ]
