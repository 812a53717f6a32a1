"""`splat-slam run` against KISS-ICP on the same scans. Needs `pip install kiss-icp`.

Give it recordings with a LiDAR, such as the folder that `splat-slam synth street` writes. One that
has no ground truth is scored against `kiss_icp_poses.txt` in it.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from reporting import machine, print_table

from splat_slam_ros.core import se3
from splat_slam_ros.core.trajectory import Trajectory, read_trajectory
from splat_slam_ros.evaluation.trajectory_error import trajectory_error
from splat_slam_ros.io import open_source
from splat_slam_ros.io.datasets.poses import read_matrices
from splat_slam_ros.io.ground_truth import read_ground_truth

HEADER = ("system", "tracked", "loops", "ATE, m", "frames a second", "CPU ms a frame", "peak MB")
OURS = {"splat-slam": [], "splat-slam, no loops": ["--set", "loops.enabled=false"]}
KISS_VOXELS = (1.0, 0.5)  # its default, and about the size that splat-slam uses in a street


def reference(folder):
    truth = read_ground_truth(folder).trajectory
    if truth is not None:
        return truth
    stamps_ns = [frame.stamp_ns for frame in open_source(folder)]
    return Trajectory.from_poses(stamps_ns, read_matrices(folder / "kiss_icp_poses.txt"))


def timed(job):
    """The result, wall seconds and CPU seconds, children's included."""
    before, start = os.times(), time.perf_counter()
    result = job()
    return result, time.perf_counter() - start, sum(os.times()[:4]) - sum(before[:4])


def run_ours(folder, flags):
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "map"
        command = [sys.executable, "-m", "splat_slam_ros", "run", folder, "--out", out, *flags]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            sys.exit(f"splat-slam run failed:\n{result.stderr}")
        report = json.loads((out / "report.json").read_text())
        return read_trajectory(out / "trajectory.txt"), report["loops"], report["peak_rss_mb"]


def run_kiss(folder, voxel):
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.mapping.voxel_size = voxel
    odometry, stamps_ns, poses = KissICP(config), [], []
    for frame in open_source(folder):
        scan = frame.scan
        times = np.array([]) if scan.times is None else scan.times.astype(float)
        odometry.register_frame(scan.points.astype(float), times)
        stamps_ns.append(frame.stamp_ns)
        poses.append(odometry.last_pose @ se3.inverse(scan.camera_from_lidar))
    return Trajectory.from_poses(stamps_ns, poses), 0, None


def row(name, job, truth, frames):
    (trajectory, loops, peak_mb), seconds, cpu_seconds = timed(job)
    return (
        name,
        f"{len(trajectory)} of {frames}",
        loops,
        f"{trajectory_error(trajectory, truth).ate_rmse_m:.3f}",
        f"{frames / seconds:.1f}",
        f"{1000 * cpu_seconds / frames:.0f}",
        "" if peak_mb is None else f"{peak_mb:.0f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    folders = parser.parse_args().recordings
    print(machine(), end="\n\n")
    for folder in folders:
        jobs = {name: partial(run_ours, folder, flags) for name, flags in OURS.items()}
        for voxel in KISS_VOXELS:
            jobs[f"KISS-ICP, {voxel} m voxels"] = partial(run_kiss, folder, voxel)
        truth, frames = reference(folder), len(open_source(folder))
        print(folder.name, end="\n\n")
        print_table(HEADER, [row(name, job, truth, frames) for name, job in jobs.items()])


if __name__ == "__main__":
    main()
