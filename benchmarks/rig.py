"""One camera beside two that are not synchronised, each at 15 Hz, carried through a scene.

python benchmarks/rig.py [--realtime] [--mounting-error DEGREES]
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from reporting import machine, print_table

from splat_slam_ros import Hints, Slam
from splat_slam_ros.cli.pacing import paced
from splat_slam_ros.core import se3
from splat_slam_ros.core.trajectory import Trajectory, read_trajectory
from splat_slam_ros.evaluation.trajectory_error import fit_poses, matched_poses
from splat_slam_ros.synth import generate

# 10 cm to the left of the first camera, and turned 70 degrees to the left.
FIRST_FROM_SECOND = se3.exp(np.array([0, 0, 0, 0, np.radians(-70), 0]))
FIRST_FROM_SECOND[0, 3] = -0.1


def filmed(recording, mounting_error):
    """The cameras take the scene's frames in turn."""
    stated = FIRST_FROM_SECOND @ se3.exp(
        np.r_[0, 0, 0, np.radians(mounting_error) * np.ones(3)] / 3**0.5
    )
    for index, pose in enumerate(recording.poses):
        if index % 2:
            frame = recording.frame_at(pose @ FIRST_FROM_SECOND, index)
            yield replace(frame, camera_index=1), Hints(first_from_camera=stated)
        else:
            yield recording[index], Hints()


def error_cm(path, truth):
    estimated, true = matched_poses(read_trajectory(path), truth)
    misses = (fit_poses(estimated, true) @ estimated - true)[:, :3, 3]
    return f"{100 * np.sqrt((misses**2).sum(axis=1).mean()):.2f}"


def measured(shots, truth, realtime):
    dropped, tracked = [], 0
    items = paced(shots, lambda shot: shot[0].stamp_ns, dropped.append) if realtime else shots
    with Slam(realtime=realtime) as slam, tempfile.TemporaryDirectory() as folder:
        began = np.array([time.thread_time(), time.process_time()])
        for frame, hints in items:
            tracked += slam.track(frame, hints).state == "tracking"
        seconds = np.array([time.thread_time(), time.process_time()]) - began
        slam.save(folder)
        errors = [error_cm(Path(folder, name), truth) for name in ("trajectory.txt", "live.txt")]
    milliseconds = (1000 * seconds / (len(shots) - len(dropped))).round(1)
    return [len(shots), tracked, len(dropped), *errors, *milliseconds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", default="room")
    parser.add_argument("--frames", type=int, default=240, help="of both cameras together")
    parser.add_argument("--width", type=int, default=640)
    parser.add_argument("--mounting-error", type=float, default=0.0, metavar="DEGREES")
    parser.add_argument("--realtime", action="store_true", help="drop the frames that come late")
    options = parser.parse_args()
    size = options.width, options.width * 3 // 4
    recording = generate(options.scene, frames=options.frames, size=size)
    stamps_ns = list(map(recording.stamp_ns, range(len(recording))))
    truth = Trajectory.from_poses(stamps_ns, recording.poses)
    shots = list(filmed(recording, options.mounting_error))
    print(machine())
    header = ["cameras", "frames", "tracked", "dropped", "ATE cm", "live ATE cm"]
    print_table(
        [*header, "tracker's CPU ms a frame", "all CPU ms a frame"],
        [[n, *measured(shots[:: 3 - n], truth, options.realtime)] for n in (1, 2)],
    )


if __name__ == "__main__":
    main()
