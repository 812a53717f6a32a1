"""Tells what kind of recording a path holds."""

import os
from pathlib import Path
from typing import Protocol

from splat_slam_ros.core import text_files
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io import archives, bag_paths, folders
from splat_slam_ros.io.datasets import (
    image_folder,
    kitti,
    replica,
    scannet_export,
    scannet_sens,
    seven_scenes,
    tum,
)
from splat_slam_ros.io.recording import Notes, Recording, Request


class Format(Protocol):
    """A module that reads one kind of recording."""

    def matches(self, path: Path, /) -> bool: ...

    def read(self, path: Path, request: Request, /) -> Recording: ...

    def true_trajectory(self, path: Path, request: Request, /) -> Trajectory | None: ...


# The more particular layouts come first.
_FORMATS: tuple[Format, ...] = (
    tum,
    kitti,
    replica,
    seven_scenes,
    scannet_export,
    scannet_sens,
    image_folder,
    bag_paths,
)
_EXPECTED = (
    "Give a folder with rgb/ and depth/ images, a ROS bag, or a recording of TUM RGB-D, "
    "ScanNet, Replica, 7-Scenes or KITTI odometry."
)
_LEVELS_DOWN = 2


def locate(given: str | os.PathLike[str], notes: Notes) -> tuple[Path, Format]:
    """The recording at a path, or the only one in the folders below it."""
    path = text_files.user_path(given)
    if not text_files.exists(path):
        raise InputError(f"{path} does not exist. Check the path.")
    top = archives.unpack(path, notes) if archives.is_archive(path) else path
    level = [top]
    for _ in range(_LEVELS_DOWN + 1):
        found = [(each, kind) for each in level if (kind := _format_of(each))]
        if len(found) == 1:
            return found[0]
        if found:
            listed = ", ".join(str(each.relative_to(top)) for each, _ in found[:10])
            raise InputError(f"{path} holds {len(found)} recordings: {listed}. Give one of them.")
        below = (entry for each in level for entry in folders.children(each))
        level = [entry for entry in below if os.access(entry, os.R_OK)][:1000]
    state = "is empty" if path.is_dir() and not folders.children(path) else "is no known recording"
    raise InputError(f"{path} {state}. {_EXPECTED}")


def _format_of(path: Path) -> Format | None:
    return next((kind for kind in _FORMATS if kind.matches(path)), None)
