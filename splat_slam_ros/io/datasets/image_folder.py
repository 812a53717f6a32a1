"""A plain folder of colour and depth images."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory, parse_stamp
from splat_slam_ros.io import folders
from splat_slam_ros.io.datasets import image_series, tum
from splat_slam_ros.io.datasets.image_lists import StampedFile
from splat_slam_ros.io.datasets.numbered import by_index, is_index, numbered_pairs, telling_numbers
from splat_slam_ros.io.datasets.stored_frames import StoredPair, stored_recording
from splat_slam_ros.io.decoding import depth_units
from splat_slam_ros.io.recording import Notes, Recording, Request

_SENSOR_WORDS = re.compile(r"rgb|colou?r|depths?|images?|img|frame|[-_. ]", re.IGNORECASE)
_MOST_SAMPLES = 9  # so few frames make no map


def matches(path: Path) -> bool:
    color, depth = image_series.candidates(path)
    # A folder called depth is enough, so that the user hears what is missing beside it.
    return bool(depth) and (bool(color) or (depth[0].is_named_depth and not depth[0].is_loose))


def survey(folder: Path) -> tuple[bool, set[Path]]:
    """Whether the images seem to be only samples left lying about, and the folders they are in."""
    colors, depths = image_series.candidates(folder)
    count = len(depths[0].files)
    are_samples = count <= 1 or (depths[0].is_loose and count <= _MOST_SAMPLES)
    return are_samples, {file.parent for each in colors + depths for file in each.files[:1]}


def read(folder: Path, request: Request) -> Recording:
    colors, depths = image_series.candidates(folder)
    color = image_series.choose(folder, colors, "colour", request.notes)
    depth = image_series.choose(folder, depths, "depth", request.notes)
    pairs = _pair_by_stamp(folder, color, depth, request.notes) or _pair_by_name(
        folder, color, depth, request.notes
    )
    rig = tum.find_rig(folder, request, depth_units.assumed_scale)
    return stored_recording("images", pairs, rig, request)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    return None


def _pair_by_stamp(
    folder: Path, color: list[Path], depth: list[Path], notes: Notes
) -> list[StoredPair]:
    sides = []
    for files in (color, depth):
        texts = telling_numbers(files)
        if all(map(is_index, texts.values())):
            return []
        stamps = {file: parse_stamp(text) for file, text in texts.items()}
        sides.append([StampedFile(ns, file) for file, ns in stamps.items() if ns is not None])
    return tum.pair_files(folder, sides[0], sides[1], notes) if all(sides) else []


def _pair_by_name(
    folder: Path, color: list[Path], depth: list[Path], notes: Notes
) -> list[StoredPair]:
    numbered = by_index(color), by_index(depth)
    if _mostly_shared(*numbered):
        return numbered_pairs(*numbered)
    named = [
        {_SENSOR_WORDS.sub("", file.stem).lower(): file for file in side} for side in (color, depth)
    ]
    if _mostly_shared(*named) and len(named[0]) == len(color):
        order = sorted(named[0].keys() | named[1].keys(), key=folders.natural_key)
        places = {name: place for place, name in enumerate(order)}
        return numbered_pairs(*({places[name]: side[name] for name in side} for side in named))
    example = f"such as {color[0].name} and {depth[0].name}"
    if len(color) != len(depth):
        raise InputError(
            f"{folder} has {len(color)} colour and {len(depth)} depth images whose names, "
            f"{example}, do not say which belong together. Give each pair one number."
        )
    notes.warn(f"The images' names do not match, so they are paired in their order, {example}.")
    return numbered_pairs(dict(enumerate(color)), dict(enumerate(depth)))


def _mostly_shared(color: Mapping[Any, Path], depth: Mapping[Any, Path]) -> bool:
    return 2 * len(color.keys() & depth.keys()) > min(len(color), len(depth))
