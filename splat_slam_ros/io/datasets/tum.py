"""TUM RGB-D folders: lists of stamped images, or their associations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from splat_slam_ros.core import text_files
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.text_files import Row
from splat_slam_ros.core.trajectory import Trajectory, row_stamp
from splat_slam_ros.io import folders
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.datasets.stored_frames import (
    IntegerScale,
    Rig,
    StoredPair,
    known_scale,
    stored_recording,
)
from splat_slam_ros.io.decoding import depth_units
from splat_slam_ros.io.pairing import few_pairs, never_meet, pair_stamps
from splat_slam_ros.io.recording import (
    DamagedFrameError,
    Notes,
    Recording,
    Request,
    repeated_stamp,
)

_COLOR_LISTS = ("rgb.txt", "color.txt")
_ASSOCIATIONS = ("associations.txt", "association.txt", "associate.txt", "associated.txt")
_SEQUENCE = re.compile(r"(?:freiburg|(?<![a-z])fr)[_ ]?([123])(?!\d)", re.IGNORECASE)
_CAMERAS = {
    "1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": ((535.4, 539.2, 320.1, 247.6), ()),
}


@dataclass(frozen=True, order=True)
class StampedFile:
    stamp_ns: int
    path: Path


def matches(path: Path) -> bool:
    return _lists(path) is not None or folders.child(path, *_ASSOCIATIONS) is not None


def read(folder: Path, request: Request) -> Recording:
    _names_in.cache_clear()
    if lists := _lists(folder):
        color, depth = (_read_list(file, request.notes) for file in lists)
        pairs = pair_files(folder, color, depth, request.notes)
    else:
        pairs = _read_associations(folder, request.notes)
    rig = find_rig(folder, request, depth_units.doubt_tum_scale)
    return stored_recording("tum", pairs, rig, request)


def true_trajectory(folder: Path, request: Request) -> Trajectory | None:
    return None  # only groundtruth.txt has it, which any layout may hold


def find_rig(folder: Path, request: Request, other_scale: IntegerScale) -> Rig:
    """The benchmark's camera and unit serve where a list's header or the folder names it."""
    listings = [folders.child(folder, name) for name in ("rgb.txt", "depth.txt")]
    headers = [text_files.read_text(file)[:300] for file in listings if file]
    match = _SEQUENCE.search("\n".join((*headers, folder.name, folder.resolve().name)))
    if match is None:
        return Rig(folders.find_calibration(folder, request), other_scale)
    published = Calibration(f"TUM's freiburg{match[1]} camera", *_CAMERAS[match[1]], (640, 480))
    calibration = folders.find_calibration(folder, request, published)
    if "freiburg" not in match[0].lower():  # anyone might call a recording "fr1"
        if calibration.pinhole != published.pinhole:
            return Rig(calibration, other_scale)
        if calibration is published:
            request.notes.warn(
                f"Going by the name {match[0]!r}, the intrinsics are those of {published.origin}. "
                "If that is wrong, give --intrinsics."
            )
    return Rig(calibration, known_scale(depth_units.TUM_UNITS))


def pair_files(
    folder: Path, color: Sequence[StampedFile], depth: Sequence[StampedFile], notes: Notes
) -> list[StoredPair]:
    color, depth = _distinct(color, notes), _distinct(depth, notes)
    matched = pair_stamps([each.stamp_ns for each in color], [each.stamp_ns for each in depth])
    if not matched:
        raise never_meet(str(folder), color[0].stamp_ns, depth[0].stamp_ns)
    if remark := few_pairs(len(matched), len(color), len(depth)):
        notes.warn(remark)
    return [_stored(color[i], depth[j]) for i, j in matched]


def _stored(color: StampedFile, depth: StampedFile) -> StoredPair:
    return StoredPair.of_files(color.stamp_ns, color.path, depth.path, depth.stamp_ns)


def _distinct(files: Sequence[StampedFile], notes: Notes) -> list[StampedFile]:
    by_stamp: dict[int, StampedFile] = {}
    for file in files:
        if by_stamp.setdefault(file.stamp_ns, file) is not file:
            notes.skip(repeated_stamp(file.stamp_ns))
    return [by_stamp[stamp] for stamp in sorted(by_stamp)]


def _lists(folder: Path) -> tuple[Path, Path] | None:
    color, depth = folders.child(folder, *_COLOR_LISTS), folders.child(folder, "depth.txt")
    return (color, depth) if color and depth else None


def _rows(file: Path, least: int, layout: str, notes: Notes) -> list[Row]:
    rows = text_files.data_rows(file, text_files.read_text(file))
    if len(rows) > 1 and len(rows[-1].fields) < least:
        notes.skip(DamagedFrameError("cut-off list", f"{file} ends within line {rows.pop().line}."))
    if not rows:
        raise InputError(f"{file} lists no images. Write `{layout}` on each line.")
    for row in rows:
        if len(row.fields) < least:
            raise row.error(f"something is missing. Write `{layout}`.")
    return rows


def _read_list(file: Path, notes: Notes) -> list[StampedFile]:
    return [_entry(row, 0, len(row.fields)) for row in _rows(file, 2, "stamp filename", notes)]


def _read_associations(folder: Path, notes: Notes) -> list[StoredPair]:
    file = folders.child(folder, *_ASSOCIATIONS) or folder / _ASSOCIATIONS[0]
    pairs = []
    for row in _rows(file, 4, "stamp colour_file stamp depth_file", notes):
        # A name may hold spaces, so the second stamp is the first number after a file's ending.
        ends = [i + 1 for i, field in enumerate(row.fields[:-2]) if re.search(r"\.\D\w*$", field)]
        split = ends[0] if ends else 2
        color, depth = _entry(row, 0, split), _entry(row, split, len(row.fields))
        if _is_named_depth(color.path) > _is_named_depth(depth.path):
            color, depth = depth, color
        pairs.append(_stored(color, depth))
    return sorted(pairs, key=lambda pair: pair.stamp_ns)


def _is_named_depth(path: Path) -> int:
    return f"{path.parent.name}/{path.name}".lower().count("depth")


def _entry(row: Row, first: int, end: int) -> StampedFile:
    name = " ".join(row.fields[first + 1 : end]).strip("'").replace("\\", "/")
    return StampedFile(row_stamp(row, first), _locate(row.path.parent, name))


def _locate(folder: Path, name: str) -> Path:
    """Also finds a file listed in another letter case, or by its path on another machine."""
    parts = name.split("/")
    found = folder
    for part in parts[-2:]:
        exact, folded = _names_in(found)
        if part not in exact and part.lower() not in folded:
            return text_files.user_path(name) if name.startswith("~") else folder / name
        found /= part if part in exact else folded[part.lower()]
    return folder / name if len(parts) > 2 and (folder / name).is_file() else found


@lru_cache(maxsize=8)
def _names_in(folder: Path) -> tuple[set[str], dict[str, str]]:
    names = sorted(folders.names_in(folder))
    return set(names), {name.lower(): name for name in names}
