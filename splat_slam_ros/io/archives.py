"""Unpacks downloads into a temporary folder, within limits."""

import atexit
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import zstandard

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io import cut_zip
from splat_slam_ros.io.recording import DamagedFrameError, Notes

MAX_EXPANSION = 200  # times the archive's size
MAX_MEMBERS = 1_000_000
_ALWAYS_ALLOWED = 256 << 20
_MAX_HEADER_BYTES = 1 << 20
_TAR_SUFFIXES = (".tgz", ".tar.gz", ".tar", ".tar.bz2", ".tar.xz")
_ZIP_SUFFIXES = (".zip", ".r3d")
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError)

_Members = Iterator[tuple[str, int, IO[bytes]]]  # name, declared size, content
_unpacked: dict[tuple[Path, int, int], tuple[Path, bool]] = {}


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith((*_TAR_SUFFIXES, *_ZIP_SUFFIXES)) and path.is_file()


def unpack(archive: Path, notes: Notes) -> Path:
    """A folder with the archive's plain files, which lasts until the process ends."""
    key = (archive, archive.stat().st_size, archive.stat().st_mtime_ns)
    if key not in _unpacked:
        parent = Path(tempfile.mkdtemp(prefix="splat-slam-"))
        atexit.register(shutil.rmtree, parent, ignore_errors=True)
        try:
            _unpacked[key] = parent / archive.name, _extract(archive, parent / archive.name)
        except BaseException:
            shutil.rmtree(parent, ignore_errors=True)
            raise
    folder, is_whole = _unpacked[key]
    if not is_whole:
        notes.skip(DamagedFrameError("cut-off archive", f"{archive} is cut off or damaged."))
    return folder


def _extract(archive: Path, folder: Path) -> bool:
    """Whether the archive was whole."""
    budget = max(_ALWAYS_ALLOWED, MAX_EXPANSION * archive.stat().st_size)
    count = 0
    try:
        for name, size, content in _members(archive):
            count += 1
            if size > budget or count > MAX_MEMBERS:
                raise _too_large(archive)
            parts = [part for part in name.replace("\\", "/").split("/") if part not in ("", ".")]
            if ".." in parts:
                raise InputError(f"{archive} holds {name!r}, which points out of it. Repack it.")
            budget -= _write(folder.joinpath(*parts), content, budget)
            if budget < 0:
                raise _too_large(archive)
    except InputError:
        raise
    except (*_DAMAGE, zstandard.ZstdError, ValueError, RuntimeError):
        if not folder.exists():
            raise InputError(f"{archive} is damaged or encrypted. Download it again.") from None
        return False
    return True


def _too_large(archive: Path) -> InputError:
    return InputError(
        f"{archive} expands to over {MAX_EXPANSION} times its size, or to over {MAX_MEMBERS} "
        "files. If you trust it, unpack it and give the folder."
    )


def _write(file: Path, content: IO[bytes], budget: int) -> int:
    """Stops soon after `budget` bytes, and returns how many it wrote."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("wb") as stream:
            while stream.tell() <= budget and (block := content.read(1 << 20)):
                stream.write(block)
            return stream.tell()
    except OSError as error:
        if error.errno is None:
            raise  # a decompressor's complaint, not the disk's
        raise InputError(
            f"Cannot unpack to {file}: {error.strerror}. Set TMPDIR to a folder with enough room, "
            "or unpack the archive and give the folder."
        ) from None


class _TarMember(tarfile.TarInfo):
    """Refuses the extended headers that `tarfile` would read into memory whatever their size."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_TarMember":
        member = super().frombuf(buf, encoding, errors)
        if not member.isreg() and member.size > _MAX_HEADER_BYTES:
            raise tarfile.ReadError("oversized header")
        return member


def _members(archive: Path) -> _Members:
    """Plain files only: a link could lead out of the folder."""
    if archive.suffix.lower() == ".zstd":
        with zstandard.open(archive) as content:  # a ROS 2 bag's file, of undeclared size
            yield archive.stem, 0, content
    elif archive.suffix.lower() in _ZIP_SUFFIXES and not zipfile.is_zipfile(archive):
        yield from cut_zip.members(archive)
    elif archive.suffix.lower() in _ZIP_SUFFIXES:
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    with zipped.open(entry) as content:
                        yield entry.filename, entry.file_size, content
    else:
        with tarfile.open(archive, "r:*", tarinfo=_TarMember) as tar:
            for member in tar:
                if member.isfile() and (stream := tar.extractfile(member)):
                    yield member.name, member.size, stream
