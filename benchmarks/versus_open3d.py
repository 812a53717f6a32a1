"""`splat-slam run` against Open3D's tensor dense SLAM, in turns, on the same files.

Each is a fresh process that sees no ground truth, and tracks every tenth pair without mapping it.
Times run from the process's start. Ours end when it has saved its files and exited; Open3D's end
when its last frame is in the map. The same code scores both, at the input's size, after fitting
one gain and offset to each render.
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
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from map_scores import fitted
from reporting import machine, print_table, spread

import splat_slam_ros
from splat_slam_ros.core.trajectory import SECOND_NS, Trajectory, parse_stamp, read_trajectory
from splat_slam_ros.evaluation.image_error import ImageErrors
from splat_slam_ros.evaluation.trajectory_error import trajectory_error
from splat_slam_ros.io import open_source
from splat_slam_ros.io.datasets.stored_frames import read_depth
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.session.storage import load_session

# By how much Open3D shrinks the images, its voxel and its range, in metres. On fr1/desk, finer
# voxels or a longer range make it no more accurate, and coarser voxels make it less so.
RIVALS = ["1,0.01,3", "2,0.01,3"]
STALLED_SECONDS = 6
HOLDOUT = 10
HIDDEN = ("groundtruth.txt", "mesh.ply")
MEASURES = {  # and their decimals
    "frames a second": 1,
    "CPU time, s": 1,
    "median time to track a frame, ms": 1,
    "peak memory, MB": 0,
    "pairs tracked, %": 1,
    "ATE, cm": 2,
    "held-out frames": 0,
    "held-out PSNR, dB": 1,
    "held-out SSIM": 2,
    "held-out PSNR where there is depth, dB": 1,
    "held-out median depth error, cm": 2,
}


@dataclass(frozen=True)
class Recording:
    folder: Path  # without the ground truth
    truth: Trajectory | None
    stamps_ns: list[int]
    job: dict  # the same pairs and camera, for open3d_slam.py

    def source(self):
        return open_source(self.folder, max_frames=len(self.stamps_ns))


def listed_files(listing):
    rows = (line.split() for line in listing.read_text().splitlines())
    return {parse_stamp(row[0]): str(listing.parent / row[1]) for row in rows if len(row) == 2}


def copy_in_tum_layout(original, folder, max_frames):
    lists = {"rgb": "", "depth": ""}
    for number, frame in enumerate(open_source(original, max_frames=max_frames)):
        images = frame.color[..., ::-1], np.rint(1000 * frame.depth).astype(np.uint16)
        for name, suffix, image in zip(lists, ("jpg", "png"), images, strict=True):
            cv2.imwrite(str(folder / f"{name}{number}.{suffix}"), image)
            lists[name] += f"{frame.stamp_ns / SECOND_NS:.6f} {name}{number}.{suffix}\n"
    for name, text in lists.items():
        (folder / f"{name}.txt").write_text(text)
    matrix = frame.camera.matrix.ravel().tolist()
    (folder / "camera.yaml").write_text(f"camera_matrix: {{data: {matrix}}}\ndepth_scale: 1000\n")


def prepare(original, folder, max_frames):
    """Reading every frame here also gives both systems a warm file cache."""
    folder.mkdir()
    if (original / "rgb.txt").exists():
        for entry in original.iterdir():
            if entry.name not in HIDDEN:
                (folder / entry.name).symlink_to(entry)
    else:
        copy_in_tum_layout(original, folder, max_frames)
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
    truth = original / "groundtruth.txt"
    return Recording(folder, read_trajectory(truth) if truth.exists() else None, stamps_ns, job)


def measures(recording, seconds, usage, trajectory, draw):
    """`draw` gives a held-out frame's colour and depth from its number, frame and pose."""
    poses = dict(zip(trajectory.stamps_ns.tolist(), trajectory.poses, strict=True))
    errors, pairs = ImageErrors(), len(recording.stamps_ns)
    held_out = open_source(recording.folder, start=HOLDOUT - 1, stride=HOLDOUT)
    for number, frame in zip(range(HOLDOUT - 1, pairs, HOLDOUT), held_out, strict=False):
        if frame.stamp_ns in poses and (view := draw(number, frame, poses[frame.stamp_ns])):
            color, depth = view
            if (drawn := depth > 0).any():
                color = fitted(frame, color, drawn) * drawn[..., None]
            errors.add(frame, to_bytes(color), depth, drawn)
    images = errors.result()
    ate = trajectory_error(trajectory, recording.truth).ate_rmse_m if recording.truth else math.nan
    cost = (usage[key] for key in ("cpu_seconds", "track_ms_median", "peak_rss_mb"))
    quality = images.psnr_db, images.ssim, images.masked_psnr_db, 100 * images.depth_median_m
    values = (pairs / seconds, *cost, 100 * len(poses) / pairs, 100 * ate, images.frames, *quality)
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
    session = load_session(out)
    renderer = MapRenderer(session.atlas, session.config)

    def draw(_, frame, pose):
        view = renderer.render(frame.camera, pose, frame.stamp_ns)
        return view.color, view.depth

    return measures(recording, seconds, usage, renderer.trajectory, draw)


def await_views(process, out):
    """Open3D's ray casting now and then never returns. The views up to there are scored."""
    before = None
    while process.poll() is None and (files := set(out.iterdir())) != before:
        before = files
        with suppress(subprocess.TimeoutExpired):
            process.wait(STALLED_SECONDS)
    process.kill()


def run_open3d(recording, out, rival):
    out.mkdir()
    settings = dict(zip(("shrink", "voxel", "range"), map(float, rival.split(",")), strict=True))
    (out / "job.json").write_text(json.dumps(recording.job | settings))
    command = [sys.executable, Path(__file__).with_name("open3d_slam.py"), out]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        line = next((line for line in process.stdout if line.startswith("{")), None)
        seconds = time.perf_counter() - start
        await_views(process, out)
    if not line:
        print(f"{title(recording, rival)} hung or failed; its cells say nan.", file=sys.stderr)
        return dict.fromkeys(MEASURES, math.nan)
    saved = np.load(out / "poses.npz")
    stamps_ns = [recording.stamps_ns[number] for number in saved["numbers"]]

    def draw(number, *_):
        if not (file := out / f"view-{number}.npz").exists():
            return None
        with np.load(file) as view:
            return view["color"] / 255, view["depth"]

    trajectory = Trajectory.from_poses(stamps_ns, saved["poses"])
    return measures(recording, seconds, json.loads(line), trajectory, draw)


def title(recording, rival):
    shrink, voxel, reach = map(float, rival.split(","))
    size = "×".join(f"{recording.job[side] // shrink:.0f}" for side in ("width", "height"))
    return f"Open3D: {size}, {100 * voxel:g} cm, to {reach:g} m"


def compare(recording, rounds, rivals, flags):
    runs = {name: [] for name in ("splat_slam_ros", *rivals)}
    for number in range(rounds):
        with tempfile.TemporaryDirectory() as scratch:
            runs["splat_slam_ros"].append(run_ours(recording, Path(scratch, "ours"), flags))
            for rival in rivals:
                runs[rival].append(run_open3d(recording, Path(scratch, rival), rival))
        speeds = (f"{each[-1]['frames a second']:.1f}" for each in runs.values())
        print(f"Round {number + 1}: {', '.join(speeds)} frames a second", file=sys.stderr)
    stamps_ns = recording.stamps_ns
    print(
        f"{recording.folder.name}: {len(stamps_ns)} pairs over "
        f"{(stamps_ns[-1] - stamps_ns[0]) / SECOND_NS:.1f} s; median and range of {rounds} rounds\n"
    )
    rows = [
        [name, *(spread([run[name] for run in each], digits) for each in runs.values())]
        for name, digits in MEASURES.items()
        if recording.truth or name != "ATE, cm"
    ]
    ours, *theirs = (np.array([run["frames a second"] for run in each]) for each in runs.values())
    rows.insert(1, ["our speed against it, in the same round", "", *map(spread, ours / theirs)])
    print_table(["measure", "splat_slam_ros", *(title(recording, each) for each in rivals)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--max-frames", type=int)
    parser.add_argument("--open3d", nargs="+", default=RIVALS, metavar="SHRINK,VOXEL,RANGE")
    parser.add_argument("--set", action="append", default=[], help="a setting for splat-slam run")
    arguments = parser.parse_args()
    compileall.compile_dir(splat_slam_ros.__path__[0], quiet=1)  # as an installation does
    print(f"{machine()}\n")
    flags = [f"--set={each}" for each in arguments.set]
    for folder in map(Path.resolve, arguments.recordings):
        with tempfile.TemporaryDirectory() as scratch:
            recording = prepare(folder, Path(scratch, folder.name), arguments.max_frames)
            compare(recording, arguments.rounds, arguments.open3d, flags)


if __name__ == "__main__":
    main()
