"""Replaces a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from splat_slam_ros.core.output_folders import reporting_write_errors


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, which takes the file's place if nothing goes wrong."""
    # The extension stays, since some libraries choose the format by it.
    draft = path.with_name(f".draft.{path.name}")
    with reporting_write_errors(path):
        try:
            draft.unlink(missing_ok=True)
            yield draft
            _flush_to_disk(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        with suppress(OSError):  # not every file system can do this for a folder
            _flush_to_disk(path.parent)


def _flush_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
