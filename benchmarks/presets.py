"""What each paper's parts are worth, on clips of a recording with ground truth.

Each cell is the median and the range over the starts. Within a table, all rows take the same
number of mapping steps.
"""

import argparse
import time
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from unittest.mock import patch

from splat_slam_ros.core.process_tuning import tune_process

tune_process()

import numpy as np  # noqa: E402
from map_scores import wall_error  # noqa: E402
from reporting import machine, print_table, spread  # noqa: E402

from splat_slam_ros import Slam, open_source  # noqa: E402
from splat_slam_ros.evaluation.image_error import inside_rim, psnr  # noqa: E402
from splat_slam_ros.evaluation.trajectory_error import trajectory_error  # noqa: E402
from splat_slam_ros.io.export.splat_files import to_bytes  # noqa: E402
from splat_slam_ros.io.ground_truth import read_ground_truth  # noqa: E402
from splat_slam_ros.io.map_renderer import MapRenderer  # noqa: E402
from splat_slam_ros.map.trajectories import live_trajectory, main_trajectory  # noqa: E402
from splat_slam_ros.mapping.mapper import Mapper  # noqa: E402
from splat_slam_ros.settings.loader import load_config, preset_names  # noqa: E402

NO_SPLATS = "tracking without splats"
TABLES = {
    "tracking": (NO_SPLATS, "tracking.method=gradient"),
    "loops": (
        NO_SPLATS,
        "loops.enabled=false",
        "loops.registration=off",
        "loops.registration=search",
    ),
    "parts": (
        "mapping.structure=planes",
        "mapping.structure=manhattan",
        "mapping.normal_weight=0.02",
        "mapping.distortion_weight=1",
        "mapping.isotropy_weight=0.01",
        "mapping.isotropic=true",
        "mapping.seeding=silhouette",
        "mapping.views=overlap",
        "mapping.newest_share=0.4",
        "tracking.silhouette=0.95",
        "map.representation=anchors",
    ),
    "presets": tuple(preset_names()),
}
_HOLDOUT = 10
_DIGITS = {"ATE, cm": 2, "live, cm": 2, "splats, dB": 1, "painted, dB": 1, "walls, mm": 1}


def mapped(frames, name, overrides):
    """The finished map. Every tenth frame is held out."""
    preset = name if name in preset_names() else None
    config = load_config(preset=preset, overrides=[*overrides, *[name] * ("=" in name)])
    unfed = patch.object(Mapper, "map_update", lambda _: None)
    with unfed if name == NO_SPLATS else nullcontext(), Slam(config) as slam:
        for index, frame in enumerate(frames, 1):
            slam.track(frame, may_map=index % _HOLDOUT > 0)
        with patch("splat_slam_ros.slam.save_map", lambda atlas, *_: atlas):
            return slam.save("")


def held_out(atlas, frames):
    """PSNR of the splats alone, and of the painted render."""
    renderer, scores = MapRenderer(atlas), []
    poses = dict(
        zip(renderer.trajectory.stamps_ns.tolist(), renderer.trajectory.poses, strict=True)
    )
    for frame in (each for each in frames[_HOLDOUT - 1 :: _HOLDOUT] if each.stamp_ns in poses):
        where = frame.camera, poses[frame.stamp_ns], frame.stamp_ns
        with patch.object(renderer._painter.photos, "usable", lambda _: []):
            plain = renderer.render(*where)
        mask = inside_rim(frame.depth.shape)
        views = plain, renderer.render(*where)
        scores.append([psnr(frame.color, to_bytes(view.color), mask) for view in views])
    return dict(zip(("splats, dB", "painted, dB"), np.mean(scores, axis=0), strict=True))


def measure(frames, name, arguments):
    has_images = arguments.table in ("parts", "presets")
    began, truth = time.process_time(), read_ground_truth(arguments.recording).trajectory
    atlas = mapped(frames, name, ["mapping.steps_per_frame=1"] * has_images)
    seconds, final = time.process_time() - began, main_trajectory(atlas)
    found = {"ATE, cm": 100 * trajectory_error(final, truth).ate_rmse_m}
    if has_images:
        found |= held_out(atlas, frames)
    else:
        found["live, cm"] = 100 * trajectory_error(live_trajectory(atlas), truth).ate_rmse_m
    if arguments.walls:
        found["walls, mm"] = 1000 * wall_error(atlas, arguments.recording)
    return found | {
        "lost": len(frames) - len(final),
        "CPU ms a frame": 1000 * seconds / len(frames),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--starts", type=int, nargs="+", default=[0, 90, 180], help="in frames")
    parser.add_argument("--frames", type=int, help="of each clip; all that are left by default")
    parser.add_argument("--stride", type=int, default=1)
    parser.add_argument("--walls", action="store_true", help="the recording is the scene `room`")
    parser.add_argument("--only", nargs="+", default=[""], help="rows that end in one of these")
    arguments = parser.parse_args()
    names = ("default", *TABLES[arguments.table])
    results = {name: [] for name in names if name.endswith(tuple(arguments.only))}
    print(machine(), end="\n\n")
    for start in arguments.starts:
        source = open_source(arguments.recording, start=start, stride=arguments.stride)
        frames = list(islice(source, arguments.frames))
        for name, found in results.items():
            found.append(measure(frames, name, arguments))
    columns = list(next(iter(results.values()))[0])
    rows = [
        [name, *(spread([each[key] for each in found], _DIGITS.get(key, 0)) for key in columns)]
        for name, found in results.items()
    ]
    print_table(["settings", *columns], rows)


if __name__ == "__main__":
    main()
