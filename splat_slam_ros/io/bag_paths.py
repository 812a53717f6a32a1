"""Recognises bags by their names, so that other input does not pay for importing their readers."""

import re
from pathlib import Path

from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io import folders
from splat_slam_ros.io.recording import Recording, Request

_BAG_FILE = re.compile(r"(.*?)(_\d+)?\.(bag|bag\.active|db3|mcap)(\.zstd)?", re.IGNORECASE)


def matches(path: Path) -> bool:
    return bool(_files(path))


def read(path: Path, request: Request) -> Recording:
    from splat_slam_ros.io.bags import reader

    return reader.read(path, _files(path), request)


def true_trajectory(path: Path, request: Request) -> Trajectory | None:
    from splat_slam_ros.io.bags import reader

    return reader.true_trajectory(path, _files(path), request)


def _files(path: Path) -> list[Path]:
    """The file itself, or the numbered parts of the ROS 2 bag that a folder holds."""
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return [path] if _BAG_FILE.fullmatch(path.name) else []
    named = [(file, _BAG_FILE.fullmatch(file.name)) for file in folders.children(path)]
    parts = {file: match[1] for file, match in named if match and "bag" not in match[3].lower()}
    if len(set(parts.values())) != 1:
        return []
    return [file for file in parts if file.with_suffix("") not in parts]
