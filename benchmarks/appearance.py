"""Scores a recording's map on frames that it was not made of: painted, and as `map.ply` has it.

With --revisit N, the map is made of the first N frames, and the later ones are localised in it.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from map_scores import fitted, splat_slam

from splat_slam_ros.core.lens import covering_pinhole, distort
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.evaluation.image_error import detail, inside_rim, psnr, ssim
from splat_slam_ros.io import open_source
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.session.storage import load_session

SAME_SURFACE = 0.03  # share of the depth
LEAST_SHARED = 0.1  # of an image


def score(frame, color, mask):
    return [measure(frame.color, to_bytes(color), mask) for measure in (psnr, ssim, detail)]


def show(name, scores):
    print("{}: {:.2f} / {:.3f} / {:.2f}".format(name, *np.mean(scores, axis=0)), f"({len(scores)})")


def posed(recording, trajectory, stamps=None):
    poses = dict(zip(trajectory.stamps_ns.tolist(), trajectory.poses, strict=True))
    for frame in open_source(recording):
        if frame.stamp_ns in poses and (stamps is None or frame.stamp_ns in stamps):
            yield frame, poses[frame.stamp_ns]


def held_out(recording, folder):
    session = load_session(folder)
    renderer, painted, plain = MapRenderer(session.atlas, session.config), [], []
    for frame, pose in posed(recording, renderer.trajectory, set(session.stats.holdout_stamps_ns)):
        every = inside_rim(frame.depth.shape)
        painted.append(
            score(frame, renderer.render(frame.camera, pose, frame.stamp_ns).color, every)
        )
        splats = renderer.render_pinhole(covering_pinhole(frame.camera), pose, inferred=True)
        plain.append(score(frame, fitted(frame, distort(splats.color, frame.camera), every), every))
    show("painted", painted)
    show("the splats alone, exposure fitted", plain)


def revisit(recording, count, folder):
    first, later = folder / "first", folder / "later"
    splat_slam("run", recording, "--out", first, "--max-frames", count)
    splat_slam("run", recording, "--out", later, "--start", count, "--map", first, "--localize")
    session = load_session(first)
    renderer, scores = MapRenderer(session.atlas, session.config), []
    for frame, pose in posed(recording, read_trajectory(later / "trajectory.txt")):
        view = renderer.render(frame.camera, pose)
        shared = np.abs(view.depth - frame.depth) < SAME_SURFACE * frame.depth
        shared &= inside_rim(frame.depth.shape) & (view.opacity > 0.9)
        if shared.mean() > LEAST_SHARED:
            scores.append(score(frame, fitted(frame, view.color, shared), shared))
    show("revisited, on surfaces that both saw, exposure fitted", scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--map", type=Path, help="one that was made with --holdout")
    parser.add_argument("--revisit", type=int, metavar="N")
    args = parser.parse_args()
    print("PSNR / SSIM / detail (frames)")
    with tempfile.TemporaryDirectory() as scratch:
        if args.revisit:
            return revisit(args.recording, args.revisit, Path(scratch))
        if not args.map:
            splat_slam("run", args.recording, "--out", Path(scratch) / "map", "--holdout", 10)
        return held_out(args.recording, args.map or Path(scratch) / "map")


if __name__ == "__main__":
    main()
