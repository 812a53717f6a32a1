"""A recording's true poses and surface. Only evaluation may import this module."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from splat_slam_ros.core.trajectory import Trajectory, read_trajectory
from splat_slam_ros.io import folders, formats
from splat_slam_ros.io.recording import Request


@dataclass(frozen=True, eq=False)
class GroundTruth:
    trajectory: Trajectory | None  # the colour camera's optical frame, on the frames' clock
    mesh: Path | None  # in the trajectory's frame


def read_ground_truth(path: str | os.PathLike[str], topics: Sequence[str] = ()) -> GroundTruth:
    request = Request(topics=tuple(topics))
    location, kind = formats.locate(path, request.notes)
    name = location.stem.lower()
    file = folders.child(location, "groundtruth.txt") or folders.child(
        location.parent, f"{name}-groundtruth.txt"
    )
    trajectory = read_trajectory(file) if file else kind.true_trajectory(location, request)
    # Replica and ScanNet name the mesh after the scene.
    names = (f"{name}_mesh.ply", f"{name}_vh_clean_2.ply")
    mesh = folders.child(location, "mesh.ply", *names) or folders.child(location.parent, *names)
    return GroundTruth(trajectory, mesh)
