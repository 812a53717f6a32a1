"""Accuracy with loops, recovery from lost tracking, and saved maps.

    python benchmarks/loops.py DATA [CASE...] [--scenes DIR] [--keep DIR]

DATA holds the two TUM recordings. Generated scenes are read from DIR/apartment and DIR/twins,
and are otherwise made on the fly, which is slower. With no CASE, all of them run.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from splat_slam_ros.core.process_tuning import tune_process

tune_process()

import numpy as np  # noqa: E402
from reporting import machine, print_table  # noqa: E402

from splat_slam_ros import Config, Slam, open_source  # noqa: E402
from splat_slam_ros.core import se3  # noqa: E402
from splat_slam_ros.core.trajectory import Trajectory  # noqa: E402
from splat_slam_ros.evaluation.trajectory_error import (  # noqa: E402
    fit_poses,
    matched_poses,
    trajectory_error,
)
from splat_slam_ros.io.ground_truth import read_ground_truth  # noqa: E402
from splat_slam_ros.io.save import save_map  # noqa: E402
from splat_slam_ros.loops.merging.merge import merge_sessions  # noqa: E402
from splat_slam_ros.map.session.storage import load_session  # noqa: E402
from splat_slam_ros.map.trajectories import loop_edges, main_trajectory  # noqa: E402
from splat_slam_ros.settings.loader import with_settings  # noqa: E402
from splat_slam_ros.synth import generate  # noqa: E402

BLACK_FRAMES = 30
HALF = 286  # of fr1/desk's pairs
FALSE_EDGE = 0.3  # metres from the truth


class Cases:
    """Each public method yields rows of the table."""

    def __init__(self, data, scenes, folder):
        self._desk = data / "rgbd_dataset_freiburg1_desk"
        self._xyz = data / "rgbd_dataset_freiburg1_xyz_15hz"
        self._scenes, self._folder = scenes, folder
        self._truth = read_ground_truth(self._desk).trajectory

    def desk(self):
        yield self._row("desk", open_source(self._desk), self._truth)

    def xyz(self):
        yield self._row("xyz", open_source(self._xyz), read_ground_truth(self._xyz).trajectory)

    def stride(self):
        yield self._row("desk-stride-3", open_source(self._desk, stride=3), self._truth)

    def black(self):
        for start in (40, 140, 240, 340, 440, 520):
            frames = (
                blackened(frame) if 0 <= index - start < BLACK_FRAMES else frame
                for index, frame in enumerate(open_source(self._desk))
            )
            yield self._row(f"desk-black-at-{start}", frames, self._truth)

    def apartment(self):
        yield self._row("apartment", *self._scene("apartment"))

    def apartment_without_loops(self):
        config = with_settings(Config(), {"loops.enabled": False})
        yield self._row("apartment-without-loops", *self._scene("apartment"), config)

    def twins(self):
        yield self._row("twins", *self._scene("twins"))

    def merge(self):
        self._run("first-part", open_source(self._desk, max_frames=HALF + 30))
        self._run("second-part", open_source(self._desk, start=HALF - 30))
        sessions = [load_session(self._folder / name) for name in ("first-part", "second-part")]
        atlas = merge_sessions(sessions, Config(), lambda _: None)
        save_map(atlas, Config(), self._folder / "merged")
        yield ["desk-merged", *figures(atlas, self._truth, len(open_source(self._desk))), "-"]

    def localize(self):
        atlas, _ = self._run("half", open_source(self._desk, max_frames=HALF))
        truth_from_map = fit_poses(*matched_poses(main_trajectory(atlas), self._truth), reach=0.3)
        for start in range(HALF + 14, 540, 40):
            with Slam(session=self._folder / "half", localize=True) as slam:
                estimates = list(
                    map(slam.track, open_source(self._desk, start=start, max_frames=60))
                )
            found = [each for each in estimates if each.map_from_camera is not None]
            errors = [
                se3.distance(truth_from_map @ e.map_from_camera - pose_at(self._truth, e.stamp_ns))
                for e in found
            ] or [np.nan]
            rms = np.sqrt(np.mean(np.square(errors)))
            error = f"{100 * rms:.2f}, worst {100 * max(errors):.1f}"
            yield [f"localize-from-{start}", f"{len(found)}/60", error, "-", "-", gaps(estimates)]

    def _scene(self, name):
        if self._scenes:
            path = self._scenes / name
            return open_source(path), read_ground_truth(path).trajectory
        recording = generate(name)
        stamps = list(map(recording.stamp_ns, range(len(recording))))
        return recording, Trajectory.from_poses(stamps, recording.poses)

    def _run(self, name, frames, config=None):
        with Slam(config) as slam:
            estimates = list(map(slam.track, frames))
            slam.save(self._folder / name)
            return slam.snapshot(lambda atlas: atlas), estimates

    def _row(self, name, frames, truth, config=None):
        atlas, estimates = self._run(name, frames, config)
        return [name, *figures(atlas, truth, len(estimates)), gaps(estimates)]


def blackened(frame):
    return replace(frame, color=np.zeros_like(frame.color), depth=np.zeros_like(frame.depth))


def pose_at(truth, stamp_ns):
    return truth.poses[np.abs(truth.stamps_ns - stamp_ns).argmin()]


def figures(atlas, truth, frames):
    true = {key: pose_at(truth, node.stamp_ns) for key, node in atlas.poses.nodes.items()}
    false = sum(
        se3.distance(true[edge.first] @ edge.first_from_second - true[edge.second]) > FALSE_EDGE
        for edge in atlas.poses.constraints
    )
    trajectory = main_trajectory(atlas)
    ate = trajectory_error(trajectory, truth).ate_rmse_m
    return [f"{len(trajectory)}/{frames}", f"{100 * ate:.2f}", len(loop_edges(atlas)), false]


def gaps(estimates):
    """The lengths of the runs of frames for which no pose was reported at the time."""
    runs = groupby(estimate.map_from_camera is None for estimate in estimates)
    return ", ".join(str(len(list(run))) for is_lost, run in runs if is_lost) or "none"


def main():
    names = [name for name in vars(Cases) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(names))
    parser.add_argument("--scenes", type=Path, metavar="DIR")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where to leave the maps")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(names)}")
    rows = []
    with tempfile.TemporaryDirectory() as temporary:
        cases = Cases(arguments.data, arguments.scenes, arguments.keep or Path(temporary))
        for name in arguments.cases or names:
            for row in getattr(cases, name)():
                print(*row, f"({time.process_time():.0f} CPU s so far)", file=sys.stderr)
                rows.append(row)
    print(machine(), end="\n\n")
    print_table(["case", "tracked", "ATE, cm", "loops", "false edges", "gaps, frames"], rows)


if __name__ == "__main__":
    main()
