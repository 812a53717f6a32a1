"""Scores the occupancy grid of a wheeled robot's tour of the generated apartment.

    python benchmarks/wheeled_robot.py [--width 640] [--stride 1] [--seed 0] [--grid FILE.yaml]
                                       [--localize FOLDER]

The tracker gets the camera's mounting and wheel odometry that drifts. The grid is compared with
the floor plan in the frame that the robot started in, with no further alignment. With
--localize, the map is saved in the folder, and other frames of the tour are then localised in it.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from reporting import print_table

from splat_slam_ros import Config
from splat_slam_ros.core import se3
from splat_slam_ros.io.export.map_server import write_map_server
from splat_slam_ros.map.trajectories import main_trajectory
from splat_slam_ros.navigation.grid_builder import occupancy_grid
from splat_slam_ros.synth import wheeled_robot

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "navigation"))
from driving import drive
from grid_truth import doors_passed, score, spaced


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--width", type=int, default=640)
    parser.add_argument("--stride", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--grid", type=Path)
    parser.add_argument("--localize", type=Path)
    options, config = parser.parse_args(), Config()
    run = wheeled_robot(size=(options.width, options.width * 3 // 4), seed=options.seed)
    recording, map_from_world = run.recording, se3.inverse(run.world_from_base[0])
    indices = range(0, len(recording), options.stride)
    atlas, estimates = drive(run, config, indices, options.localize)
    grid = occupancy_grid(atlas, config)
    if options.grid:
        write_map_server(grid, options.grid)

    truth = map_from_world @ recording.poses
    by_stamp = {recording.stamp_ns(index): truth[index] for index in indices}
    tracked = main_trajectory(atlas)
    errors = tracked.poses - [by_stamp[stamp] for stamp in tracked.stamps_ns.tolist()]
    drift = run.odom_from_base @ run.base_from_camera - truth
    result = score(grid, recording, spaced(recording.poses), config, map_from_world)
    doors = doors_passed(grid, run.doors, map_from_world)
    states = [estimate.state for estimate in estimates]
    rows = {
        "frames tracked": f"{states.count('tracking')} of {len(indices)}",
        "largest error of the wheels": f"{np.linalg.norm(drift[:, :3, 3], axis=1).max():.2f} m",
        "largest error in the map": f"{np.linalg.norm(errors[:, :3, 3], axis=1).max():.3f} m",
        "seen wall cells occupied, within one cell": f"{result.walls_found:.1%}",
        "seen free cells occupied": f"{result.free_occupied:.2%}",
        "doors with a path through": f"{doors} of {len(run.doors)}",
    }
    if options.localize:
        others = indices[:-1] if options.stride == 1 else range(1, len(recording), options.stride)
        _, found = drive(run, config, others, session=options.localize, localize=True)
        misses = [
            np.linalg.norm(estimate.map_from_camera[:3, 3] - truth[index, :3, 3])
            for index, estimate in zip(others, found, strict=True)
            if estimate.map_from_camera is not None
        ]
        rows["frames localised"] = f"{len(misses)} of {len(others)}"
        rows["median and largest error, localised"] = (
            f"{np.median(misses):.3f}, {max(misses):.3f} m"
        )
    print_table(["measure", "figure"], rows.items())


if __name__ == "__main__":
    main()
