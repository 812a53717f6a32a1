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
    tartanair,
    tum,
)
from splat_slam_ros.io.phones import record3d, stray_scanner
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
    tartanair,
    scannet_export,
    scannet_sens,
    stray_scanner,
    record3d,
    image_folder,
    bag_paths,
)
_EXPECTED = (
    "Give a folder with rgb/ and depth/ images, a ROS bag, a capture by Stray Scanner or Record3D, "
    "or a recording of TUM RGB-D, ScanNet, Replica, 7-Scenes, TartanAir or KITTI."
)
_LEVELS_DOWN = 2


def locate(given: str | os.PathLike[str], notes: Notes) -> tuple[Path, Format]:
    """The recording at a path, or the only one in the folders below it."""
    path = text_files.user_path(given)
    if not text_files.exists(path):
        raise InputError(f"{path} does not exist. Check the path.")
    top = archives.unpack(path, notes) if archives.is_archive(path) else path
    found = _recordings([top], _LEVELS_DOWN)
    if len(found) == 1 and found[0][1] is image_folder:
        found = _past_loose_images(found[0][0], notes) or found
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{path} holds {len(found)} recordings: {_listed(found, top)}. Give one of them."
        )
    state = "is empty" if path.is_dir() and not folders.children(path) else "is no known recording"
    raise InputError(f"{path} {state}. {_EXPECTED}")


def _recordings(level: list[Path], levels_down: int) -> list[tuple[Path, Format]]:
    """Those of the highest level that has any."""
    found = [(each, kind) for each in level if (kind := _format_of(each))]
    return found if found or not levels_down else _recordings(_below(level), levels_down - 1)


def _below(level: list[Path]) -> list[Path]:
    entries = (entry for each in level for entry in folders.children(each))
    others = (entry for entry in entries if entry.suffix.lower() not in folders.DEPTH_SUFFIXES)
    return [entry for entry in others if os.access(entry, os.R_OK)][:1000]


def _past_loose_images(folder: Path, notes: Notes) -> list[tuple[Path, Format]]:
    """The recordings below a folder whose own images are only a few samples."""
    are_samples, used = image_folder.survey(folder)
    below = _recordings([each for each in _below([folder]) if each not in used], _LEVELS_DOWN - 1)
    if below and not are_samples:
        notes.warn(f"The images in {folder} are used, and not {_listed(below, folder)} below it.")
        return []
    return below


def _listed(found: list[tuple[Path, Format]], top: Path) -> str:
    return ", ".join(str(each.relative_to(top)) for each, _ in found[:10])


def _format_of(path: Path) -> Format | None:
    return next((kind for kind in _FORMATS if kind.matches(path)), None)
