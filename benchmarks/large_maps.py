"""Maps ever more of the generated warehouse under one memory budget.

Each length is a process of its own. Times and the peak of memory are of all of it, from its start
to the end of the save.
"""

import argparse
import json
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from reporting import machine, print_table

from splat_slam_ros import Config, Slam, open_source
from splat_slam_ros.core.process_tuning import tune_process
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.evaluation.trajectory_error import trajectory_error
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.synth import generate
from splat_slam_ros.synth.files import write_recording


def sizes(atlas):
    """The floor area counts each square metre with a splat over it."""
    cells = set()
    for block in (block for placed in atlas.placed_blocks() for block in placed.blocks):
        cells.add(tuple(np.floor(np.median(block.params[:, :2], axis=0))))
    return {
        "area, m²": len(cells),
        "page files, MB": round((atlas.splats.paged.file.size + atlas.images.file.size) / 1e6),
    }


def megabytes(paths):
    return round(sum(path.stat().st_size for path in paths) / 1e6)


def measure(recording, frames, memory_mb):
    tune_process()
    stats, source = RunStats.started(), open_source(recording, max_frames=frames)
    with Slam(Config(map={"memory_mb": memory_mb})) as slam, tempfile.TemporaryDirectory() as out:
        for frame in source:
            slam.track(frame)
            stats.frames += 1
            if stats.frames % 500 == 0:
                spent, peak = time.process_time(), stats.until_now().peak_rss_mb
                print(f"{stats.frames} frames: {spent:.1f} CPU s, {peak:.0f} MB", file=sys.stderr)
        out = Path(out)
        slam.save(out, stats)
        cpu, peak = time.process_time(), stats.until_now().peak_rss_mb
        report = json.loads((out / "report.json").read_text())
        truth = read_trajectory(recording / "groundtruth.txt")
        path = np.linalg.norm(np.diff(truth.poses[: len(source), :3, 3], axis=0), axis=1).sum()
        ate = trajectory_error(read_trajectory(out / "trajectory.txt"), truth).ate_rmse_m
        return {
            **{key: report[key] for key in ("frames", "tracked", "keyframes", "splats")},
            "CPU for a frame, ms": round(1000 * cpu / len(source), 1),
            "wall time for a frame, ms": round(1000 * report["wall_seconds"] / len(source), 1),
            "peak memory, MB": round(peak),
            "path, m": round(path, 1),
            "ATE, m": round(ate, 3),
            "ATE, % of the path": round(100 * ate / path, 3),
            "session's images, MB": megabytes(out.glob("session/images-*")),
            "session's splats and poses, MB": megabytes(out.glob("session/state-*")),
            "map.ply, MB": megabytes([out / "map.ply"]),
            **slam.snapshot(sizes),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", type=Path, help="generated here, unless it exists")
    parser.add_argument("--width", type=int, default=640, help="of the images that are generated")
    parser.add_argument("--frames", type=int, nargs="+", default=[10, 1000, 10_000])
    parser.add_argument("--memory-mb", type=int, default=500)
    options, runs = parser.parse_args(), []
    tune_process()  # the processes take its environment
    if not (options.recording / "rgb.txt").exists():
        size = options.width, options.width * 3 // 4
        recording = generate("warehouse", frames=max(options.frames), size=size)
        write_recording(recording, options.recording)
    for frames in options.frames:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(measure, options.recording, frames, options.memory_mb).result())
    print(f"{machine()}; map.memory_mb = {options.memory_mb}\n")
    header, *rows = ([key, *(run[key] for run in runs)] for key in runs[0])
    print_table(header, rows)


if __name__ == "__main__":
    main()
