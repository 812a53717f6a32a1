"""Where results go, and what may be overwritten."""

import errno
import itertools
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.text_files import user_path


def output_folder(out: str | os.PathLike[str] | None, *, force: bool = False) -> Path:
    """Makes the folder, or a new dated one here, and checks that it is writable and empty.

    With `force` it may hold files; those with the names of our outputs will be replaced.
    """
    if not out:
        return _dated_folder(Path.cwd())
    folder = user_path(out)
    with reporting_write_errors(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; give a folder.")
        folder.mkdir(parents=True, exist_ok=True)
        if not force and any(folder.iterdir()):
            content = "an earlier map" if (folder / "session").is_dir() else "other files"
            raise InputError(
                f"{folder} holds {content}; choose another folder, or add --force to overwrite."
            )
        tempfile.TemporaryFile(dir=folder).close()
    return folder


@contextmanager
def filling_folder(out: str | os.PathLike[str] | None, *, force: bool = False) -> Iterator[Path]:
    """Yields `output_folder`. If the work fails before it writes, a new folder goes again."""
    is_new = not (out and os.path.lexists(user_path(out)))
    folder = output_folder(out, force=force)
    try:
        yield folder
    except BaseException:
        if is_new:
            with suppress(OSError):  # it is not empty
                folder.rmdir()
        raise


def _dated_folder(parent: Path) -> Path:
    name = time.strftime("splat_slam_%Y-%m-%d_%H-%M-%S")
    folder = parent / name
    with reporting_write_errors(folder):
        for number in itertools.count(2):
            try:
                folder.mkdir()
                break
            except FileExistsError:
                folder = parent / f"{name}_{number}"
    return folder


@contextmanager
def reporting_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            problem = "the disk is full. Free some space, or write elsewhere"
        else:
            problem = f"{error.strerror or error}. Choose another place"
        raise InputError(f"Cannot write {path}: {problem}.") from None
