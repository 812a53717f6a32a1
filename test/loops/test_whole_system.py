"""Loops and recovery with the tracker and the mapper, at a small image size."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from walks import all_poses, ate, drifted, keyframes, loops, walk

from splat_slam_ros import Config, Slam
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import recipients
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.loops.detection import Detection
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.mapping.mapper import Mapper
from splat_slam_ros.render.layout import POSITION
from splat_slam_ros.synth import generate

SIZE = (200, 150)


def run_workers(messages, closer):
    mapper = Mapper(Config())

    def deliver(message):
        for worker in recipients(message):
            if worker == "mapping":
                list(map(deliver, mapper.step([message], 0)))
            elif worker == "loop_closure" and closer:
                list(map(deliver, closer.step([message])))

    list(map(deliver, messages))
    list(map(deliver, closer.finish() if closer else []))
    return mapper.atlas


def share_off_the_surface(atlas, frames, truth):
    """Of the splats, those over 8 cm from all that the camera saw, after a rigid alignment."""
    seen = [
        se3.transform_points(pose, (pixel_rays(f.camera) * f.depth[..., None])[::2, ::2])
        for f, pose in zip(frames, truth, strict=True)
    ]
    own, true = atlas.poses.stack(atlas.poses.nodes)[:, :3, 3], truth[:, :3, 3]
    left, _, right = np.linalg.svd((true - true.mean(0)).T @ (own - own.mean(0)))
    left[:, 2] *= np.linalg.det(left @ right)
    rows = atlas.splats.rows()[::50]
    splats = (atlas.splats.params[rows, POSITION] - own.mean(0)) @ (left @ right).T + true.mean(0)
    tree = cKDTree(np.reshape(seen, (-1, 3)), balanced_tree=False, compact_nodes=False)
    return np.isinf(tree.query(splats, distance_upper_bound=0.08)[0]).mean()


def test_loops_cut_drift_fivefold_and_leave_no_double_walls(monkeypatch):
    # Edges between neighbours would measure the drift away before any loop had to.
    monkeypatch.setattr(Detection, "_neighbours", lambda _: [])
    frames, truth = walk("apartment", 0.5, 22, SIZE)
    poses, closer = drifted(truth, 0.005), LoopCloser(Config())
    closed = run_workers(keyframes(frames, poses), closer)
    assert ate(all_poses(closer), truth) < ate(poses, truth) / 5
    assert len(loops(closer)) >= 3
    assert any(edge.kind == "refinement" for edge in closer.poses.constraints)
    assert share_off_the_surface(closed, frames, truth) < 0.03
    assert share_off_the_surface(run_workers(keyframes(frames, poses), None), frames, truth) > 0.2


def track(indices, folder):
    """Each frame's state, and the saved trajectory's length and ATE. None is a black frame."""
    room, states, truth = generate("room", size=SIZE), [], {}
    with Slam() as slam:
        for tick, index in enumerate(indices):
            frame = room.frame_at(room.poses[index or 0], 2 * tick)
            if index is None:
                frame = replace(frame, color=0 * frame.color, depth=0 * frame.depth)
            else:
                truth[frame.stamp_ns] = room.poses[index]
            states.append(slam.track(frame).state)
        saved = read_trajectory(slam.save(folder) / "trajectory.txt")
    return states, len(saved), ate(saved.poses, np.array([truth[s] for s in saved.stamps_ns]))


def test_a_camera_that_is_carried_off_in_the_dark_finds_the_map_again(tmp_path):
    states, tracked, error = track([*range(0, 90, 3), *[None] * 10, *range(10, 40, 2)], tmp_path)
    assert set(states[30:40]) == {"lost"} and set(states[48:]) == {"tracking"}
    assert tracked >= 43 and error < 0.02


def test_a_new_piece_is_silent_until_a_loop_joins_it(tmp_path):
    states, tracked, error = track([*range(0, 30, 3), *[None] * 4, *range(130, 300, 2)], tmp_path)
    assert set(states[10:55]) == {"lost"} and states[-1] == "tracking"
    assert tracked >= 93 and error < 0.03
