"""TUM RGB-D folders: lists of stamped images, or their associations."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from splat_slam_ros.core import text_files
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory, format_stamp, parse_stamp
from splat_slam_ros.io import folders
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.datasets.image_lists import StampedFile, read_associations, read_list
from splat_slam_ros.io.datasets.numbered import is_index, telling_numbers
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
    Notes,
    Recording,
    Request,
    nominal_stamp,
    repeated_stamp,
)

_COLOR_LISTS = ("rgb.txt", "color.txt")
_ASSOCIATIONS = ("associations.txt", "association.txt", "associate.txt", "associated.txt")
_SEQUENCE = re.compile(r"(?:freiburg|(?<![a-z])fr)[_ ]?([123])(?!\d)", re.IGNORECASE)
# A clock may slip now and then. Intervals, or stamps in whole seconds, fail at every other step.
_MOST_GLITCHES = 0.1
_CAMERAS = {
    "1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": ((535.4, 539.2, 320.1, 247.6), ()),
}


def matches(path: Path) -> bool:
    return _lists(path) is not None or folders.child(path, *_ASSOCIATIONS) is not None


def read(folder: Path, request: Request) -> Recording:
    if lists := _lists(folder):
        color, depth = (read_list(file, request.notes) for file in lists)
        pairs = _in_files_order(lists[0], color.files, depth.files, request.notes) or pair_files(
            folder, color.files, depth.files, request.notes
        )
    else:
        file = folders.child(folder, *_ASSOCIATIONS) or folder / _ASSOCIATIONS[0]
        color, depth = read_associations(file, request.notes)
        pairs = _associated(file, color.files, depth.files, request.notes)
    if unstamped := max(color.unstamped, depth.unstamped):
        request.notes.skipped["no stamp"] += unstamped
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


def _associated(
    file: Path, first: list[StampedFile], second: list[StampedFile], notes: Notes
) -> list[StoredPair]:
    rows = [sorted(row, key=_is_named_depth) for row in zip(first, second, strict=True)]
    if order := _overruling_names(file, [color for color, _ in rows], notes):
        partners = {color.path: depth.path for color, depth in rows}
        return [StoredPair.of_files(stamp, path, partners[path]) for stamp, path in order.items()]
    return sorted((_stored(*row) for row in rows), key=lambda pair: pair.stamp_ns)


def _is_named_depth(file: StampedFile) -> int:
    return f"{file.path.parent.name}/{file.path.name}".lower().count("depth")


def _in_files_order(
    file: Path, color: list[StampedFile], depth: list[StampedFile], notes: Notes
) -> list[StoredPair]:
    """No pairs where the stamps can be trusted."""
    order = _overruling_names(file, color, notes)
    if not order:
        return []
    partners = _stamps_of_names([each.path for each in depth])
    if not partners:
        raise InputError(
            f"Neither the stamps in {file} nor the files' numbers say which depth image belongs "
            "to which colour image. Correct the stamps, or give each pair one number."
        )
    sides = ([StampedFile(*each) for each in side.items()] for side in (order, partners))
    return pair_files(file.parent, next(sides), next(sides), notes)


def _stamps_of_names(files: list[Path]) -> dict[int, Path]:
    """In their order. A name holds a time, or else its frame's number."""
    stamps = {
        nominal_stamp(int(text)) if is_index(text) else parse_stamp(text): file
        for file, text in telling_numbers(files).items()
    }
    return dict(sorted((stamp, file) for stamp, file in stamps.items() if stamp is not None))


def _overruling_names(file: Path, listed: list[StampedFile], notes: Notes) -> dict[int, Path]:
    """The files by their names' stamps, if those listed cannot be times. Reports any conflict."""
    stamps = {each.path: each.stamp_ns for each in listed}
    order = _stamps_of_names(list(stamps))
    steps = list(pairwise(order.values()))
    backwards = [(one, after) for one, after in steps if stamps[after] < stamps[one]]
    stuck = backwards + [(one, after) for one, after in steps if stamps[after] == stamps[one]]
    # A list in the order of its stamps shows that its author trusted them, and not the numbers.
    is_sorted = all(one <= after for one, after in pairwise(stamps.values()))
    overruled = len(stuck) > _MOST_GLITCHES * len(steps) + 1 and not (is_sorted and backwards)
    if backwards or overruled:
        one, after = stuck[0]
        outcome = (
            "The files' order is used. Write times, not intervals."
            if overruled
            else "The stamps' order is used. If that is wrong, correct them or remove the list."
        )
        notes.warn(
            f"The order of the stamps in {file} and the order of the files' numbers disagree at "
            f"{len(stuck)} of {len(steps)} steps: {one.name} is at {format_stamp(stamps[one])} and "
            f"{after.name} at {format_stamp(stamps[after])}. {outcome}"
        )
    return order if overruled else {}
