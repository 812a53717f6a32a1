"""Accuracy, how honest the covariance is, and the time to track a frame.

    python benchmarks/tracking.py RECORDING...

Each recording needs true poses.
"""

import argparse
import tempfile
import time
from pathlib import Path

from splat_slam_ros.core.process_tuning import tune_process

tune_process()

import numpy as np  # noqa: E402
from reporting import machine, print_table  # noqa: E402

from splat_slam_ros import Slam, open_source  # noqa: E402
from splat_slam_ros.core import se3  # noqa: E402
from splat_slam_ros.core.trajectory import SECOND_NS, read_trajectory  # noqa: E402
from splat_slam_ros.evaluation.trajectory_error import trajectory_error  # noqa: E402
from splat_slam_ros.io.ground_truth import read_ground_truth  # noqa: E402

HEADER = [
    "recording",
    "tracked",
    "ATE, cm",
    "live ATE, cm",
    "error in 1 s, mm",
    "sigma, mm",
    "within 3 sigmas",
    "CPU ms",
]


def errors_over_a_second(live, truth):
    """The stamps at which each second ends, and the error of the motion within it."""
    stamps = live.stamps_ns
    true = truth.poses[np.abs(truth.stamps_ns - stamps[:, None]).argmin(axis=1)]
    starts = np.searchsorted(stamps, stamps - 1.01 * SECOND_NS)
    ends = np.flatnonzero(np.abs(stamps - stamps[starts] - SECOND_NS) < 0.1 * SECOND_NS)
    moved, truly = ((se3.inverse(p[starts[ends]]) @ p[ends])[:, :3, 3] for p in (live.poses, true))
    return stamps[ends], np.linalg.norm(moved - truly, axis=1)


def row(path):
    truth, sigmas, times = read_ground_truth(path).trajectory, {}, []
    with Slam() as slam, tempfile.TemporaryDirectory() as folder:
        for _, frame, hints in open_source(path).with_hints():
            began = time.thread_time()
            estimate = slam.track(frame, hints)
            times.append(1000 * (time.thread_time() - began))
            sigmas[frame.stamp_ns] = np.sqrt(np.linalg.eigvalsh(estimate.covariance[:3, :3])[-1])
        slam.save(folder)
        saved, live = (
            read_trajectory(Path(folder) / name) for name in ("trajectory.txt", "live.txt")
        )
    stamps, errors = errors_over_a_second(live, truth)
    stated = np.interp(stamps, *zip(*sorted(sigmas.items()), strict=True))
    return [
        path.name,
        f"{len(saved)}/{len(times)}",
        *(f"{100 * trajectory_error(each, truth).ate_rmse_m:.2f}" for each in (saved, live)),
        *(f"{1000 * np.median(each):.1f}" for each in (errors, stated)),
        f"{np.mean(errors < 3 * stated):.0%}",
        f"{np.median(times):.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    paths = parser.parse_args().recordings
    print(machine())
    print_table(HEADER, map(row, paths))
