"""Bytes that lie in a file, and are checked when read."""

import hashlib
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from splat_slam_ros.core.errors import InputError


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def damaged(path: Path, problem: str) -> InputError:
    return InputError(f"{path} is damaged: {problem}. Restore it from a copy, or map again.")


@contextmanager
def open_plain_file(path: Path) -> Iterator[tuple[BinaryIO, int]]:
    """The stream and its size. A link could lead out of the folder, and a pipe would block."""
    try:
        if not stat.S_ISREG(path.lstat().st_mode):
            raise damaged(path, "it is not a plain file")
        with path.open("rb") as stream:
            yield stream, os.fstat(stream.fileno()).st_size
    except FileNotFoundError:
        raise damaged(path.parent, f"{path.name} is missing") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


@dataclass(frozen=True)
class StoredBytes:
    path: Path
    offset: int
    size: int
    sha256: str

    def read(self) -> bytes:
        with open_plain_file(self.path) as (stream, size):
            if self.offset + self.size > size:
                raise damaged(self.path, "it is cut off")
            stream.seek(self.offset)
            data = stream.read(self.size)
        if digest(data) != self.sha256:
            raise damaged(self.path, "a checksum does not match")
        return data
