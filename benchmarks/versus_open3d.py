"""`splat-slam run` against Open3D's tensor dense SLAM, in turns, on recordings in TUM's layout.

Each is a fresh process that sees no ground truth, and tracks every tenth pair without mapping it.
Times run from the process's start. Ours end when it has saved its files and exited; Open3D's end
when its last frame is in the map. The same code scores both.
"""

import argparse
import compileall
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from reporting import machine, print_table, spread

import splat_slam_ros
from splat_slam_ros.core.trajectory import SECOND_NS, Trajectory, parse_stamp, read_trajectory
from splat_slam_ros.evaluation.evaluate import evaluate
from splat_slam_ros.evaluation.image_error import ImageErrors
from splat_slam_ros.evaluation.trajectory_error import trajectory_error
from splat_slam_ros.io import open_source
from splat_slam_ros.io.datasets.stored_frames import read_depth
from splat_slam_ros.io.ground_truth import GroundTruth
from splat_slam_ros.map.session.storage import load_session

HOLDOUT = 10
HIDDEN = ("groundtruth.txt", "mesh.ply")
MEASURES = {  # and their decimals
    "frames a second": 1,
    "wall time, s": 1,
    "CPU time, s": 1,
    "latency: median time to track a frame, ms": 1,
    "peak memory, MB": 0,
    "pairs tracked, %": 1,
    "ATE, cm": 2,
    "held-out PSNR, dB": 2,
    "held-out SSIM": 3,
    "held-out median depth error, cm": 2,
}


@dataclass(frozen=True)
class Recording:
    folder: Path  # without the ground truth
    truth: Trajectory
    stamps_ns: list[int]
    job: dict  # the same pairs and camera, for open3d_slam.py

    def source(self):
        return open_source(self.folder, max_frames=len(self.stamps_ns))


def listed_files(listing):
    rows = (line.split() for line in listing.read_text().splitlines())
    return {parse_stamp(row[0]): str(listing.parent / row[1]) for row in rows if len(row) == 2}


def prepare(original, folder, max_frames):
    """Reading every frame here also gives both systems a warm file cache."""
    folder.mkdir()
    for entry in original.iterdir():
        if entry.name not in HIDDEN:
            (folder / entry.name).symlink_to(entry)
    colors, depths = listed_files(folder / "rgb.txt"), listed_files(folder / "depth.txt")
    stamps_ns, pairs = [], []
    for frame in open_source(folder, max_frames=max_frames):
        stamps_ns.append(frame.stamp_ns)
        depth = depths[frame.depth_stamp_ns or frame.stamp_ns]
        held_out = len(stamps_ns) % HOLDOUT == 0
        pairs.append({"color": colors[frame.stamp_ns], "depth": depth, "held_out": held_out})
    job = {
        "pairs": pairs,
        "width": frame.camera.width,
        "height": frame.camera.height,
        "matrix": frame.camera.matrix.tolist(),
        "depth_scale": round(float(read_depth(Path(depth)).max() / frame.depth.max()), 1),
    }
    return Recording(folder, read_trajectory(original / "groundtruth.txt"), stamps_ns, job)


def measures(recording, seconds, usage, tracked, ate, images):
    pairs = len(recording.stamps_ns)
    quality = (
        (images.psnr_db, images.ssim, 100 * images.depth_median_m) if images else [math.nan] * 3
    )
    cost = (usage[key] for key in ("cpu_seconds", "track_ms_median", "peak_rss_mb"))
    values = (pairs / seconds, seconds, *cost, 100 * tracked / pairs, 100 * ate, *quality)
    return dict(zip(MEASURES, values, strict=True))


def run_ours(recording, out, flags):
    command = [sys.executable, "-m", "splat_slam_ros", "run", recording.folder, "--out", out]
    command += ["--holdout", str(HOLDOUT), "--max-frames", str(len(recording.stamps_ns)), *flags]
    before, start = os.times(), time.perf_counter()
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds, after = time.perf_counter() - start, os.times()
    if result.returncode:
        sys.exit(f"splat-slam run failed:\n{result.stderr}")
    usage = json.loads((out / "report.json").read_text())
    usage["cpu_seconds"] = sum(after[2:4]) - sum(before[2:4])  # children: user and system
    scores = evaluate(load_session(out), recording.source(), GroundTruth(recording.truth, None))
    ate = scores.trajectory.ate_rmse_m
    return measures(recording, seconds, usage, scores.tracked, ate, scores.held_out)


def run_open3d(recording, out):
    out.mkdir()
    (out / "job.json").write_text(json.dumps(recording.job))
    command = [sys.executable, Path(__file__).with_name("open3d_slam.py"), out]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        line = next((line for line in process.stdout if line.startswith("{")), None)
        seconds = time.perf_counter() - start
        process.communicate()
    if process.returncode or not line:
        sys.exit("Open3D's run failed.")
    saved, images = np.load(out / "poses.npz"), ImageErrors()
    stamps_ns = [recording.stamps_ns[number] for number in saved["numbers"]]
    error = trajectory_error(Trajectory.from_poses(stamps_ns, saved["poses"]), recording.truth)
    for number, frame in enumerate(recording.source()):
        if (file := out / f"view-{number}.npz").exists():
            with np.load(file) as view:
                images.add(frame, view["color"], view["depth"], view["depth"] > 0)
    usage = json.loads(line)
    return measures(recording, seconds, usage, len(stamps_ns), error.ate_rmse_m, images.result())


def compare(recording, rounds, flags):
    ours, theirs = [], []
    for number in range(rounds):
        with tempfile.TemporaryDirectory() as scratch:
            ours.append(run_ours(recording, Path(scratch, "ours"), flags))
            theirs.append(run_open3d(recording, Path(scratch, "open3d")))
        speeds = [f"{runs[-1]['frames a second']:.1f}" for runs in (ours, theirs)]
        print(f"Round {number + 1}: {' and '.join(speeds)} frames a second", file=sys.stderr)
    stamps_ns = recording.stamps_ns
    print(
        f"{recording.folder.name}: {len(stamps_ns)} pairs over "
        f"{(stamps_ns[-1] - stamps_ns[0]) / SECOND_NS:.1f} s; median and range of {rounds} rounds\n"
    )
    rows = [
        [name, *(spread([run[name] for run in runs], digits) for runs in (ours, theirs))]
        for name, digits in MEASURES.items()
    ]
    ratios = [b["wall time, s"] / a["wall time, s"] for a, b in zip(ours, theirs, strict=True)]
    rows.insert(1, ["speed against Open3D in the same round", spread(ratios, 2), 1])
    print_table(["measure", "splat_slam_ros", "Open3D"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path, help="folders with groundtruth.txt")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--max-frames", type=int)
    parser.add_argument("--set", action="append", default=[], help="a setting for splat-slam run")
    arguments = parser.parse_args()
    for folder in arguments.recordings:
        for name in ("rgb.txt", "depth.txt", "groundtruth.txt"):
            if not (folder / name).is_file():
                parser.error(f"{folder} has no {name}")
    compileall.compile_dir(splat_slam_ros.__path__[0], quiet=1)  # as an installation does
    print(f"{machine()}\n")
    for folder in map(Path.resolve, arguments.recordings):
        with tempfile.TemporaryDirectory() as scratch:
            recording = prepare(folder, Path(scratch, folder.name), arguments.max_frames)
            compare(recording, arguments.rounds, [f"--set={each}" for each in arguments.set])


if __name__ == "__main__":
    main()
