"""Reads text as people save it: any common encoding, line ending and separator."""

import codecs
import csv
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splat_slam_ros.core.errors import InputError

MAX_TEXT_BYTES = 256 << 20
MAX_YAML_BYTES = 1 << 20
MAX_YAML_VALUES = 100_000

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Byte-order marks, zero-width spaces, the DOS end mark, no-break spaces and the minus sign.
_LOOKALIKES = {0xFEFF: None, 0x200B: None, 0x1A: None, 0xA0: " ", 0x202F: " ", 0x2212: "-"}
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf)", re.I | re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.I)
# What a spreadsheet leaves in a cell whose formula failed is a value, though it begins alike.
_COMMENT = re.compile(r"(?:^[,;\"]*|\s)#(?!DIV/0!|N/A\b|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_WORD = re.compile(r'"([^"]*)"|([^\s;"]+)')


@dataclass(frozen=True)
class Row:
    """The fields of one line, and where it stands."""

    path: Path
    line: int
    fields: tuple[str, ...]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def numbers(self, first: int = 0) -> list[float]:
        """The fields from `first` on, which must all be finite numbers."""
        for field in self.fields[first:]:
            if not is_number(field) or not math.isfinite(float(field)):
                raise self.error(f"{field[:40]!r} is not a finite number; correct it.")
        return [float(field) for field in self.fields[first:]]


def user_path(path: str | os.PathLike[str]) -> Path:
    """An absolute path from one that may be relative or begin with `~`."""
    try:
        return Path(path).expanduser().absolute()
    except RuntimeError:  # `~name` where there is no such user
        return Path(path).absolute()


def exists(path: Path) -> bool:
    """Unlike `Path.exists`, also answers for a name that is too long or out of reach."""
    return os.access(path, os.F_OK) if "\0" not in str(path) else False


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with `\\n` line ends."""
    file = user_path(path)
    try:
        size = file.stat().st_size
        with file.open("rb") as stream:
            # A pipe has no size, so the limit is also applied to what is read.
            data = b"" if size > max_bytes else stream.read(size or max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{file} is over the limit of {max_bytes >> 20} MiB. Check the path.")
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{file} is not a text file. Save it as plain text in UTF-8.")
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_LOOKALIKES)
    return re.sub("\r*\n|\r", "\n", text) if "\r" in text else text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows in the zero bytes beside ASCII characters.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if abs(even - odd) > min(len(data), 200) / 4:
        return data.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def split_fields(line: str) -> tuple[str, ...]:
    """Splits at spaces, tabs, commas and semicolons, but not in quotes or at a decimal comma."""
    if not any(mark in line for mark in ',;"'):
        return tuple(line.split())
    words = _WORD.findall(line)
    fields: list[str] = []
    for quoted, bare in words:
        if _DECIMAL_COMMA.fullmatch(quoted or bare) and (quoted or len(words) > 1):
            fields.append((quoted or bare).replace(",", "."))
        else:
            fields += [quoted.strip()] if quoted else bare.split(",")
    return tuple(field for field in fields if field)


def split_cells(line: str, header: str) -> tuple[str, ...]:
    """Like `split_fields`, but empty cells keep their places if the header shows the separator."""
    separator = next((mark for mark in ";\t," if mark in header.strip()), None)
    if separator is None:
        return split_fields(line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell of absurd length
        return ()
    return tuple(
        cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell
        for cell in map(str.strip, cells)
    )


def split_rows(path: Path, text: str) -> list[Row]:
    """The lines that hold anything but a `#` comment."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if fields := split_fields(_COMMENT.split(line, maxsplit=1)[0] if "#" in line else line):
            rows.append(Row(path, number, fields))
    return rows


def data_rows(path: Path, text: str) -> list[Row]:
    """The rows of a table whose first column is a number, less a title or header above them."""
    rows = split_rows(path, text)
    for index, row in enumerate(rows):
        # A first row that merely has a slip in its number must not pass for a header.
        is_numeric = sum(map(is_number, row.fields)) >= max(3, len(row.fields) - 2)
        if is_numeric or re.match(r"[-+.]?\d", row.fields[0]):
            return rows[index:]
    return []


def read_yaml(path: str | os.PathLike[str]) -> Any:
    """The plain values of a YAML or JSON file. OpenCV's dialect of YAML is understood too."""
    import yaml

    file = user_path(path)
    written = read_text(file, MAX_YAML_BYTES)
    text = re.sub(r"\A%YAML:.*|!!opencv-matrix", "", written.expandtabs(4))
    try:
        _check_nodes(file, list(yaml.compose_all(text, yaml.SafeLoader)))
        documents = [each for each in yaml.safe_load_all(text) if each is not None]
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        if mark and (line := _line_with_tab(written, mark.line + 1)):
            raise InputError(
                f"{file}, line {line} is indented with a tab, which YAML does not allow; "
                "use spaces."
            ) from None
        where = f"{file}, line {mark.line + 1}" if mark else file
        problem = getattr(error, "problem", None) or "it cannot be parsed"
        raise InputError(f"{where}: not valid YAML or JSON ({problem}); correct it.") from None
    if any(document != documents[0] for document in documents[1:]):
        raise InputError(f"{file} holds several YAML documents; keep only one.")
    return documents[0] if documents else None


def _line_with_tab(text: str, failed_line: int) -> int | None:
    """The line whose tab a parser stumbles over, which it notices only there or further down."""
    lines = text.split("\n")
    tabbed = [n for n, line in enumerate(lines, 1) if re.match(r" *\t\s*[^\s#]", line)]
    has_spaces = any(re.match(r" +[^\s#]", line) for line in lines)
    # JSON allows tabs, and so do we where a file has no other indentation.
    if text.lstrip().startswith(("{", "[")) or not (has_spaces or failed_line in tabbed):
        return None
    above = [number for number in tabbed if number <= failed_line]
    return above[-1] if above else None


def _check_nodes(file: Path, nodes: list[Any]) -> None:
    """PyYAML keeps only the last of two equal keys, and follows aliases without end."""
    count = 0
    while nodes:
        node = nodes.pop()
        count += 1 if node.id == "scalar" else len(node.value)
        if count > MAX_YAML_VALUES:
            raise InputError(f"{file} expands to over {MAX_YAML_VALUES} values; shorten it.")
        if node.id == "sequence":
            nodes += node.value
        elif node.id == "mapping":
            seen = set()
            for key, value in node.value:
                name = key.value if key.id == "scalar" else id(key)
                if name in seen:
                    where = f"{file}, line {key.start_mark.line + 1}"
                    raise InputError(f"{where}: `{name}` is given twice; keep one of them.")
                seen.add(name)
                nodes += (key, value)
