"""Text files that list images with their stamps, in whichever order of columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from splat_slam_ros.core import text_files
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.text_files import Row
from splat_slam_ros.core.trajectory import STAMP_COLUMN, parse_stamp
from splat_slam_ros.io import folders
from splat_slam_ros.io.recording import DamagedFrameError, Notes


@dataclass(frozen=True, order=True)
class StampedFile:
    stamp_ns: int
    path: Path


@dataclass(frozen=True)
class ImageList:
    files: list[StampedFile]  # as listed
    unstamped: int  # how many more were listed without a stamp


def read_list(file: Path, notes: Notes) -> ImageList:
    """From lines of `stamp filename`."""
    header, rows = _table(file, 1, "stamp filename", notes)
    (found,) = _with_stamps(rows, [_entries(rows, header, notes)], notes)
    return found


def read_associations(file: Path, notes: Notes) -> tuple[ImageList, ImageList]:
    """The two sides of `stamp filename stamp filename`, of equal length."""
    _, rows = _table(file, 2, "stamp colour_file stamp depth_file", notes)
    name_leads = _name_ends(rows[len(rows) // 2])[-1] < len(rows[len(rows) // 2].fields)
    name_leads = name_leads and not text_files.is_number(rows[len(rows) // 2].fields[0])
    cuts = [(row, _name_ends(row)[0] + name_leads) for row in rows]
    left = [replace(row, fields=row.fields[:cut]) for row, cut in cuts]
    right = [replace(row, fields=row.fields[cut:]) for row, cut in cuts]
    first, second = _with_stamps(rows, [_entries(side, (), notes) for side in (left, right)], notes)
    return first, second


def _table(file: Path, names: int, layout: str, notes: Notes) -> tuple[Sequence[str], list[Row]]:
    """The column names, if any, and the rows."""
    _names_in.cache_clear()
    text = text_files.read_text(file)
    rows = text_files.split_rows(file, text)
    # Whatever names an image is no title or header, even if its stamp is no number.
    rows = rows[next((i for i, row in enumerate(rows) if _name_ends(row)), len(rows)) :]
    if not rows:
        raise InputError(f"{file} lists no images. Write `{layout}` on each line.")
    if len(rows) > 1 and len(_name_ends(rows[-1])) < names:
        notes.skip(DamagedFrameError("cut-off list", f"{file} ends within line {rows.pop().line}."))
    above = [line for line in text.split("\n", rows[0].line)[: rows[0].line - 1] if line.strip()]
    header = text_files.split_fields(above[-1].lstrip("# ")) if above else ()
    rows = [row for row in rows if row.fields != header]  # lists that were joined repeat it
    for row in rows:
        if len(_name_ends(row)) < names:
            raise row.error(f"an image's name is missing. Write `{layout}`.")
    return header, rows


def _name_ends(row: Row) -> list[int]:
    """A name may hold spaces, so only its ending shows where it stands."""
    return [
        place
        for place, field in enumerate(row.fields, 1)
        if field.lower().rstrip("'").endswith(folders.DEPTH_SUFFIXES)
    ]


def _entries(rows: list[Row], header: Sequence[str], notes: Notes) -> list[StampedFile | None]:
    """None for a row without a stamp."""
    lead = Counter(map(_columns_before_name, rows)).most_common(1)[0][0]
    if lead > 1 and text_files.exists(_split(rows[len(rows) // 2], 1)[0]):
        lead = 1  # the other numbers are part of the name
    paths, values = zip(*(_split(row, lead) for row in rows), strict=True)
    width = Counter(map(len, values)).most_common(1)[0][0]
    titles = [*header[:lead], *header[lead + 1 :]] if len(header) == width + 1 else []
    column = _stamp_column([each for each in values if len(each) == width], titles, rows, notes)
    # With a cell left empty, the columns can no longer be told apart.
    stamps = [parse_stamp(each[column]) if len(each) >= width else None for each in values]
    return [
        None if stamp is None else StampedFile(stamp, path)
        for stamp, path in zip(stamps, paths, strict=True)
    ]


def _columns_before_name(row: Row) -> int:
    before = row.fields[: _name_ends(row)[0]]
    return max((i for i, field in enumerate(before, 1) if text_files.is_number(field)), default=0)


def _split(row: Row, lead: int) -> tuple[Path, tuple[str, ...]]:
    """The image, and the other fields."""
    end = _name_ends(row)[0]
    start = min(lead, end - 1)
    name = " ".join(row.fields[start:end]).strip("'").replace("\\", "/")
    return _locate(row.path.parent, name), row.fields[:start] + row.fields[end:]


def _stamp_column(
    values: list[tuple[str, ...]], titles: list[str], rows: list[Row], notes: Notes
) -> int:
    columns = [list(map(parse_stamp, column)) for column in zip(*values, strict=True)]
    numeric = [i for i, column in enumerate(columns) if 2 * column.count(None) <= len(column)]
    if not numeric:
        raise rows[0].error("no column holds a time in seconds. Write `stamp filename`.")
    named = [i for i in numeric if titles and re.fullmatch(STAMP_COLUMN, titles[i].lower())]
    likely = named or numeric
    likely = [i for i in likely if _rises(columns[i])] or likely
    # Small whole numbers count frames.
    likely = [i for i in likely if any(not _is_count(each[i]) for each in values)] or likely
    if len(likely) > 1:
        notes.warn(
            f"{rows[0].path} has {len(likely)} columns that could be the stamps; the one with "
            f"{values[0][likely[0]]} is used. To choose, head only one of them `timestamp`."
        )
    return likely[0]


def _rises(column: list[int | None]) -> bool:
    steps = [b > a for a, b in pairwise(value for value in column if value is not None)]
    return sum(steps) > 0.9 * len(steps)


def _is_count(field: str) -> bool:
    return field.isdigit() and len(field.lstrip("0")) < 7


def _with_stamps(
    rows: list[Row], sides: list[list[StampedFile | None]], notes: Notes
) -> list[ImageList]:
    is_whole = [all(entries) for entries in zip(*sides, strict=True)]
    lines = [str(row.line) for row, whole in zip(rows, is_whole, strict=True) if not whole]
    if len(lines) == len(rows):
        raise rows[0].error("a time in seconds is missing, here and on all other lines.")
    if lines:
        where = ", ".join(lines[:10]) + (f" and {len(lines) - 10} more" if lines[10:] else "")
        notes.warn(f"{rows[0].path}, line {where}: the stamp is no time, so the frame is skipped.")
    kept = [[e for e, whole in zip(side, is_whole, strict=True) if whole and e] for side in sides]
    return [ImageList(files, len(lines)) for files in kept]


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
