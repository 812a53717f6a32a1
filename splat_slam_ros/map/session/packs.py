"""Adds a save's parts to a session's folder without touching those of the save before.

A pack is parts laid end to end. It is written once, under a new name, and deleted only when the
manifest no longer lists it.
"""

import fcntl
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from splat_slam_ros.core.atomic import replacing
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.map.session.manifest import MANIFEST, PACK_NAME, Manifest, Part, read_manifest
from splat_slam_ros.map.stored_bytes import StoredBytes, digest

# The parts of a pack that is emptier than this are written anew, so that it can go.
_LEAST_SHARE_IN_USE = 0.5


@contextmanager
def locked(folder: Path, *, writing: bool) -> Iterator[None]:
    """Keeps other processes from deleting packs meanwhile. It ends with its process."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX if writing else fcntl.LOCK_SH)
        yield
    finally:
        os.close(descriptor)


class PackWriter:
    def __init__(self, folder: Path) -> None:
        self.sizes: dict[str, int] = {}  # of each pack that this save uses
        self._folder = folder
        self._streams: dict[str, BinaryIO] = {}
        self._earlier = _manifest_if_whole(folder)
        self._number = 1 + max(map(_number_of, _packs_in(folder)), default=0)
        self._reusable: dict[str, Part] = {}
        if self._earlier:
            self._delete_all_but(self._earlier.packs)  # what a killed save left behind
            self._reusable = self._reusable_parts(self._earlier)

    def keep(self, stored: StoredBytes | None) -> Part | None:
        """The earlier save's part, without reading it, if `stored` is known to be that part."""
        part = self._reusable.get(stored.sha256) if stored else None
        return self._reuse(part) if part and part.at(self._folder) == stored else None

    def add(self, kind: str, data: bytes) -> Part:
        sha256 = digest(data)
        if part := self._reusable.get(sha256):
            with suppress(InputError):  # a part that has been damaged since is written again
                part.at(self._folder).read()
                return self._reuse(part)
        pack = f"{kind}-{self._number}.pack"
        if pack not in self._streams:
            self._streams[pack] = (self._folder / pack).open("xb")
        self._streams[pack].write(data)
        offset = self.sizes.get(pack, 0)
        self.sizes[pack] = offset + len(data)
        return Part(pack=pack, offset=offset, size=len(data), sha256=sha256)

    def commit(self, manifest: Manifest) -> None:
        for stream in self._streams.values():
            stream.flush()
            os.fsync(stream.fileno())
            stream.close()
        with replacing(self._folder / MANIFEST) as draft:
            draft.write_text(manifest.model_dump_json(indent=1), encoding="utf-8")
        self._delete_all_but(manifest.packs)

    def abandon(self) -> None:
        """Gives the space back, unless the save was interrupted only after it had committed."""
        current = _manifest_if_whole(self._folder)
        for pack, stream in self._streams.items():
            with suppress(OSError):
                stream.close()
            if current is None or pack not in current.packs:
                (self._folder / pack).unlink(missing_ok=True)

    def _reuse(self, part: Part) -> Part:
        assert self._earlier is not None
        self.sizes[part.pack] = self._earlier.packs[part.pack]
        return self._reusable.pop(part.sha256)

    def _reusable_parts(self, manifest: Manifest) -> dict[str, Part]:
        present = {pack: (self._folder / pack).lstat().st_size for pack in _packs_in(self._folder)}
        worthwhile = {
            pack
            for pack, used in manifest.bytes_in_use().items()
            if present.get(pack) == manifest.packs[pack] <= used / _LEAST_SHARE_IN_USE
        }
        return {part.sha256: part for part in manifest.parts() if part.pack in worthwhile}

    def _delete_all_but(self, packs: Collection[str]) -> None:
        for pack in _packs_in(self._folder):
            if pack not in packs:
                (self._folder / pack).unlink()


def _manifest_if_whole(folder: Path) -> Manifest | None:
    try:
        return read_manifest(folder)
    except InputError:
        return None


def _packs_in(folder: Path) -> list[str]:
    return [path.name for path in folder.iterdir() if re.match(PACK_NAME, path.name)]


def _number_of(pack: str) -> int:
    return int(pack.removesuffix(".pack").rpartition("-")[2])
