"""The three workers together, through the public interface."""

import numpy as np
import pytest
from short_walk import frames

from splat_slam_ros import Frame, Slam, SplatMap, open_source
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.evaluation.image_error import psnr, ssim
from splat_slam_ros.evaluation.trajectory_error import trajectory_error


@pytest.mark.parametrize("count", [1, 9, 14])
def test_the_last_estimate_is_in_the_saved_maps_frame(fr1_desk, tmp_path, count):
    with Slam() as slam:
        for _, frame in zip(range(count), open_source(fr1_desk), strict=False):
            estimate = slam.track(frame)
        slam.save(tmp_path)
    view = SplatMap.load(tmp_path).render(frame.camera, estimate.map_from_camera)
    assert np.median(np.abs(view.depth - frame.depth)[frame.depth > 0]) < 0.02


def test_a_caller_may_fill_the_same_arrays_again(tmp_path):
    first = frames()[0]
    color, depth = first.color.copy(), first.depth.copy()
    with Slam() as careful, Slam() as thrifty:
        for frame in frames()[:24]:
            careful.track(frame)
            color[:], depth[:] = frame.color, frame.depth
            thrifty.track(Frame(frame.stamp_ns, color, depth, frame.camera))
        maps = [
            (s.save(tmp_path / str(id(s))) / "map.ply").read_bytes() for s in (careful, thrifty)
        ]
    assert maps[0] == maps[1]


def test_fr1_desk_is_tracked_and_looks_right(fr1_desk, tmp_path):
    held_out = []
    with Slam() as slam:
        for index, frame in enumerate(open_source(fr1_desk)):
            slam.track(frame, may_map=index % 10 != 9)
            if index % 40 == 9:
                held_out.append((index, frame))
        found = read_trajectory(slam.save(tmp_path) / "trajectory.txt")
    assert len(found) == 573
    assert trajectory_error(found, read_trajectory(fr1_desk / "groundtruth.txt")).ate_rmse_m < 0.018
    saved, scores = SplatMap.load(tmp_path), []
    for index, frame in held_out:
        view = saved.render(frame.camera, found.poses[index], stamp_ns=frame.stamp_ns)
        color, mask = np.rint(255 * view.color).astype(np.uint8), frame.depth > 0
        scores.append((psnr(frame.color, color, mask), ssim(frame.color, color, mask)))
    assert (np.mean(scores, axis=0) > (19, 0.68)).all()


def test_fr1_xyz_is_tracked(fr1_xyz, tmp_path):
    with Slam() as slam:
        states = {slam.track(frame).state for frame in open_source(fr1_xyz)}
        found = read_trajectory(slam.save(tmp_path) / "trajectory.txt")
    assert states == {"tracking"}
    assert trajectory_error(found, read_trajectory(fr1_xyz / "groundtruth.txt")).ate_rmse_m < 0.012
