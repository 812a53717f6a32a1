"""Finds a folder's colour and depth images by what they are. Names only settle a tie."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io import folders
from splat_slam_ros.io.datasets.numbered import NUMBER
from splat_slam_ros.io.decoding import images
from splat_slam_ros.io.recording import DamagedFrameError, Notes

# Each kind's names, the most telling first.
_NAMES = {
    "colour": ("rgbs?", "colou?rs?", "images?|imgs?", ".*(rgb|colou?r).*", ".*(image|img|frame).*"),
    "depth": (".*(?<!un)(align|regist).*", "depths?", "depth.(images|maps)", ".*depth.*"),
}
# What cameras and simulators save besides, in files of the same kinds.
_OTHER = re.compile(
    r"(?<![a-z])(ir(?![a-z])|infra|seg|semantic|label|instance|mask|conf|normal|disp(ar|$)|flow"
    r"|thermal|thumb|preview|vis(ual|$))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Series:
    """A subfolder's images, or loose ones whose names differ only in their numbers."""

    name: str
    files: list[Path]
    kind: str | None  # colour, grey or depth; None if they are mixed or unreadable
    is_loose: bool = False

    @property
    def is_named_depth(self) -> bool:
        return "depth" in self.name.lower()

    def __str__(self) -> str:
        return self.name + (self.files[0].suffix if self.is_loose else "/")


def candidates(folder: Path) -> tuple[list[Series], list[Series]]:
    """What may be colour and what may be depth. The best of each stand first."""
    entries = folders.children(folder)
    loose = [entry for entry in entries if entry.suffix.lower() in folders.DEPTH_SUFFIXES]
    inner = [entry for entry in entries if entry.is_dir()]
    color, depth = _sort_out([found for each in inner if (found := _subfolder(each, each.name))])
    if depth:
        # A few snapshots are not what goes with a whole recording's depth.
        ample = [series for series in color if 10 * len(series.files) > len(depth[0].files)]
        return ample or _color_elsewhere(inner, loose) or color or _by_word(loose)[0], depth
    by_pattern = _sort_out(_by_pattern(loose))
    if all(by_pattern):
        return by_pattern
    loose_color, loose_depth = _by_word(loose)
    return (loose_color, loose_depth) if loose_depth else (color, [])


def choose(folder: Path, found: list[Series], kind: str, notes: Notes) -> list[Path]:
    usual = "rgb/" if kind == "colour" else "depth/"
    if not found or not found[0].files:
        raise InputError(f"{folder} has no {kind} images. Put them in {usual}.")
    best = [series for series in found if _rank(series, kind) == _rank(found[0], kind)]
    if len(best) > 1:
        raise InputError(
            f"{folder} has {len(best)} sets of {kind} images: {', '.join(map(str, best[:10]))}. "
            f"Put the one to use in {usual}."
        )
    if len(found) > 1 and not re.fullmatch("|".join(_NAMES[kind][:3]), best[0].name.lower()):
        others = ", ".join(map(str, found[1:10]))
        notes.warn(f"{best[0]} is taken as {kind}, and not {others}. To choose, name one {usual}.")
    return best[0].files


def _color_elsewhere(inner: list[Path], loose: list[Path]) -> list[Series]:
    """Beside the depth folder, or else one level further down."""
    deeper = (
        _subfolder(below, f"{entry.name}/{below.name}")
        for entry in inner
        if os.access(entry, os.R_OK)
        and (below := folders.child(entry, "rgb", "color", "colour", "images"))
        and not folders.child(entry, "depth")  # which would be a recording of its own
    )
    return _sort_out(_by_pattern(loose))[0] or [series for series in deeper if series]


def _sort_out(found: list[Series]) -> tuple[list[Series], list[Series]]:
    found = [series for series in found if not _OTHER.search(series.name)]
    depth = [series for series in found if series.kind == "depth"]
    is_swapped = bool(depth) and all(_is_usual(series, "colour") for series in depth)
    color = [
        series
        for series in found
        if series.kind != "depth"
        and (series.kind or _is_usual(series, "colour"))
        and (is_swapped or not series.is_named_depth)
    ]
    if is_swapped and any(series.is_named_depth and not series.kind for series in found):
        color, depth = depth, []  # 16-bit grey pictures beside depth that cannot be read
    # With no real depth, reading what is called depth tells the user what is wrong with it.
    depth = depth or [series for series in found if _is_usual(series, "depth")]
    if len(depth) > 1 and not color:  # 16-bit grey pictures look like depth
        color = [series for series in depth if _is_usual(series, "colour")]
        depth = [series for series in depth if series not in color]
    return (
        sorted(color, key=lambda series: _rank(series, "colour")),
        sorted(depth, key=lambda series: _rank(series, "depth")),
    )


def _is_usual(series: Series, kind: str) -> bool:
    if kind == "depth":
        is_its_name = re.fullmatch(r"(aligned.)?depths?(.images|.maps)?", series.name.lower())
        return bool(is_its_name) or (series.is_named_depth and series.kind is not None)
    return bool(re.fullmatch("|".join(_NAMES[kind][:3]), series.name.lower()))


def _rank(series: Series, kind: str) -> tuple[int, bool, bool]:
    name = series.name.lower()
    places = [place for place, each in enumerate(_NAMES[kind]) if re.fullmatch(each, name)]
    # A stereo camera's depth belongs to its left image.
    return min(places, default=len(_NAMES[kind])), series.kind == "grey", "right" in name


def _subfolder(folder: Path, name: str) -> Series | None:
    try:
        files = _one_of_each(folders.files(folder, folders.DEPTH_SUFFIXES))
    except InputError:  # such as lost+found
        return None
    series = Series(name, files, _kind(files))
    return series if files or _is_usual(series, "depth") else None


def _by_pattern(files: list[Path]) -> list[Series]:
    groups = defaultdict(list)
    for file in files:
        groups[NUMBER.sub("N", file.stem), file.suffix.lower()].append(file)
    merged: dict[tuple[str, str | None], list[Path]] = defaultdict(list)
    for (name, _), group in groups.items():
        if len(group) > 1:
            merged[name, _kind(group)] += group
    return [
        Series(name, _one_of_each(group), kind, is_loose=True)
        for (name, kind), group in merged.items()
    ]


def _by_word(files: list[Path]) -> tuple[list[Series], list[Series]]:
    """For loose images whose names follow no pattern."""
    depth = [file for file in files if "depth" in file.stem.lower()]
    color = [file for file in files if "depth" not in file.stem.lower() and file.suffix != ".npy"]
    return (
        [Series("rgb", _one_of_each(color), "colour", is_loose=True)] if color else [],
        [Series("depth", _one_of_each(depth), "depth", is_loose=True)] if depth else [],
    )


def _one_of_each(files: list[Path]) -> list[Path]:
    """Of files that differ only in their ending, the one that is least likely a preview."""
    ranked = sorted(
        files, key=lambda file: (file.suffix.lower() == ".npy", "jp" not in file.suffix)
    )
    best = {file.stem: file for file in ranked}
    return [file for file in files if best[file.stem] is file]


def _kind(files: list[Path]) -> str | None:
    """Judged by two pairs of neighbours, which shows a mixture in whatever order it sorts."""
    starts = (len(files) // 4, 3 * len(files) // 4)
    sample = {file for start in starts for file in files[start : start + 2]}
    kinds = set(map(_kind_of_image, sample)) - {None}
    if kinds == {"colour", "grey"}:
        return "colour"
    return kinds.pop() if len(kinds) == 1 else None


def _kind_of_image(file: Path) -> str | None:
    try:
        return images.kind_of(images.read_file(file), str(file))
    except DamagedFrameError:
        return None
