"""Data sets that number their frames."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from splat_slam_ros.io import folders
from splat_slam_ros.io.datasets.stored_frames import StoredPair
from splat_slam_ros.io.recording import DamagedFrameError, nominal_stamp

IMAGE = r"\.(?:png|jpe?g)"
NUMBER = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
# A whole number this large in a name is Unix time, not a frame's number.
_SMALLEST_STAMP = 10**9


def numbered_files(folder: Path, pattern: str) -> dict[int, Path]:
    """The files whose name matches, by the number that stands for the pattern's `#`."""
    name = re.compile(pattern.replace("#", r"0*(\d{1,9})"), re.IGNORECASE | re.ASCII)
    found = ((name.fullmatch(file.name), file) for file in folders.children(folder))
    return {int(match[1]): file for match, file in found if match}


def telling_numbers(files: Sequence[Path]) -> dict[Path, str]:
    """The number in each name that tells the frames apart. A stray file may have none."""
    found = {file: numbers for file in files if (numbers := NUMBER.findall(file.stem))}
    for place in range(-1, -1 - min(map(len, found.values()), default=0), -1):
        chosen = {file: numbers[place] for file, numbers in found.items()}
        if len(set(chosen.values())) > 0.9 * len(files):
            return chosen
    return {}


def is_index(number: str) -> bool:
    return "." not in number and int(number) < _SMALLEST_STAMP


def by_index(files: Sequence[Path]) -> dict[int, Path]:
    return {int(text): file for file, text in telling_numbers(files).items() if is_index(text)}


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
