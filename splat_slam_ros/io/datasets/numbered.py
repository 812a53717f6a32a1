"""Data sets that number their frames."""

import re
from pathlib import Path
from typing import NoReturn

from splat_slam_ros.io import folders
from splat_slam_ros.io.datasets.stored_frames import StoredPair
from splat_slam_ros.io.recording import DamagedFrameError, nominal_stamp

IMAGE = r"\.(?:png|jpe?g)"


def numbered_files(folder: Path, pattern: str) -> dict[int, Path]:
    """The files whose name matches, by the number that stands for the pattern's `#`."""
    name = re.compile(pattern.replace("#", r"(\d{1,9})"), re.IGNORECASE | re.ASCII)
    found = ((name.fullmatch(file.name), file) for file in folders.children(folder))
    return {int(match[1]): file for match, file in found if match}


def stamped_files(folder: Path, pattern: str) -> dict[int, Path]:
    return {nominal_stamp(number): file for number, file in numbered_files(folder, pattern).items()}


def numbered_pairs(color: dict[int, Path], depth: dict[int, Path]) -> list[StoredPair]:
    """A pair for each number, so that a missing file is counted and shifts no other frame."""
    return [
        StoredPair.of_files(nominal_stamp(number), color[number], depth[number])
        if number in color and number in depth
        else _half_pair(nominal_stamp(number), color.get(number) or depth[number])
        for number in sorted(color.keys() | depth.keys())
    ]


def _half_pair(stamp_ns: int, file: Path) -> StoredPair:
    def fail() -> NoReturn:
        raise DamagedFrameError("missing image", f"{file} has no partner.")

    return StoredPair(stamp_ns, fail, fail)
