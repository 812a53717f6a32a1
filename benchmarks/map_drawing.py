"""How fast a saved map is drawn and trained, beside another checkout, and how fast it is painted.

The other checkout needs its native module built. Each runs in a process of its own, in turns, on
the same splats. Times are in ms: the median over the rounds, and the range, of the views' mean.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import astuple, replace
from pathlib import Path

import cv2
import numpy as np
from reporting import machine, print_table, spread

from splat_slam_ros.appearance.painter import Painter
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.map.trajectories import main_trajectory
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.render.renderer import Renderer

HERE = Path(__file__).resolve().parent
VIEWS, PAINTED_FRAMES, FRAME_NS = 4, 60, 33_333_333


def write_views(session, folder):
    """Keyframes along the path, at the mapper's size and at the camera's. Returns both sizes."""
    atlas = session.atlas
    active_map = ActiveMap(session.config.model_copy(update={"device": "cpu"}), atlas)
    keyframes = [key for key in atlas.poses.nodes if key in atlas.images]
    chosen = [keyframes[(2 * i + 1) * len(keyframes) // (2 * VIEWS)] for i in range(VIEWS)]
    cameras = active_map.view(chosen[0]).camera, atlas.images[chosen[0]].camera
    sizes = list(dict.fromkeys((camera.width, camera.height) for camera in cameras))
    for number, keyframe in enumerate(chosen):
        view, rows = active_map.view(keyframe), active_map.rows_in_view(keyframe)
        for size in sizes:
            images = view.color, view.depth, view.valid.view(np.uint8)
            color, depth, valid = (
                cv2.resize(image, size, interpolation=cv2.INTER_NEAREST) for image in images
            )
            np.savez(
                folder / f"{size[0]}-{number}.npz",
                params=atlas.splats.params,
                rows=rows,
                camera=astuple(view.camera.resized(*size))[:6],
                pose=atlas.poses[keyframe],
                color=color,
                depth=depth,
                valid=valid > 0,
            )
    return sizes


def start_worker(checkout):
    return subprocess.Popen(
        [sys.executable, HERE / "map_drawing_worker.py"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(checkout)},
    )


def ask(worker, call, view):
    print(call, view, file=worker.stdin, flush=True)
    return [float(word) for word in worker.stdout.readline().split()]


def compare(session, other, rounds):
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        start_worker(other.resolve()) as theirs,
        start_worker(HERE.parent) as ours,
    ):
        for width, height in write_views(session, Path(folder)):
            views = sorted(Path(folder).glob(f"{width}-*"))
            for call in ("forward", "step", "equal-step", "rasterize"):
                # By view, round, checkout and clock. The first round allocates the buffers.
                times = [
                    [[ask(each, call, view) for each in (theirs, ours)] for _ in range(rounds + 1)]
                    for view in views
                ]
                slow, fast = np.mean(times, axis=0)[1:].transpose(1, 2, 0)
                ratios = [spread(ratio, 2) for ratio in slow / fast]
                rows.append([f"{width}×{height}", call, spread(slow[0]), spread(fast[0]), *ratios])
    print_table(["image", "call", "other", "this", "speed-up", "in CPU time"], rows)


def painting(session, rounds):
    """As `render/color` does, along stretches of the path at 30 Hz. Photos are decoded anew."""
    atlas, trajectory = session.atlas, main_trajectory(session.atlas)
    camera = replace(atlas.images[atlas.poses.newest].camera, distortion=())
    scale = 640 / camera.width
    camera = replace(camera, width=640, height=480, cx=319.5, cy=239.5)
    camera = replace(camera, fx=scale * camera.fx, fy=scale * camera.fy)
    stamps = trajectory.stamps_ns
    starts = stamps[[(2 * i + 1) * len(stamps) // (2 * VIEWS) for i in range(VIEWS)]]
    times = (starts[:, None] + np.arange(PAINTED_FRAMES) * FRAME_NS).ravel()
    places = np.interp(times - stamps[0], stamps - stamps[0], np.arange(len(stamps)))
    poses = np.concatenate([trajectory.poses, trajectory.poses[-1:]])
    path = [se3.interpolate(poses[int(at)], poses[int(at) + 1], at % 1) for at in places]
    rates, cpu_times = [], []
    for _ in range(rounds):
        painter = Painter(atlas, session.config, Renderer("cpu"))
        wall, cpu = time.perf_counter(), time.process_time()
        for pose in path:
            painted = painter.render(camera, pose, MAIN_PIECE, coarse=True)
            cv2.convertScaleAbs(painted.color, alpha=255)
        rates.append(len(path) / (time.perf_counter() - wall))
        cpu_times.append(1000 * (time.process_time() - cpu) / len(path))
    row = ["640×480", spread(rates), spread(cpu_times)]
    print_table(["painted image", "frames a second", "CPU time a frame"], [row])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("other", type=Path, nargs="?", help="the checkout to compare with")
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    session = load_session(arguments.map)
    print(f"{machine()}\n")
    if arguments.other:
        compare(session, arguments.other, arguments.rounds)
    painting(session, arguments.rounds)


if __name__ == "__main__":
    main()
