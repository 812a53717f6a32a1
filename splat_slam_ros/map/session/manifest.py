"""`session.json`, which lists a session's parts. Replacing it is what commits a save."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.messages import SelfCalibration
from splat_slam_ros.map.stored_bytes import StoredBytes, damaged, open_plain_file

FORMAT = "splat_slam_ros session"
VERSION = 2
MANIFEST = "session.json"
MAX_MANIFEST_BYTES = 256 << 20
PACK_NAME = r"^[a-z]{1,16}-[0-9]{1,12}\.pack$"

Count = Annotated[int, Field(ge=0, lt=1 << 62)]
Amount = Annotated[float, Field(ge=0, le=1e15)]


class _Record(BaseModel):
    # Keys that a later release adds within this version are passed over.
    model_config = ConfigDict(extra="ignore", frozen=True, allow_inf_nan=False, defer_build=True)


class Part(_Record):
    pack: str = Field(pattern=PACK_NAME)
    offset: Count
    size: Count
    sha256: str

    def at(self, folder: Path) -> StoredBytes:
        return StoredBytes(folder / self.pack, self.offset, self.size, self.sha256)


class RunRecord(_Record):
    frames: Count
    dropped: Count
    backend: str
    source: str
    skipped: dict[str, Count]
    holdout_stamps_ns: list[Annotated[int, Field(gt=-(1 << 63), lt=1 << 63)]]
    track_ms: list[Amount]
    warnings: list[str]
    peak_rss_mb: Amount
    wall_seconds: Amount


class Manifest(_Record):
    format: str = FORMAT
    version: int = VERSION
    settings: dict[str, Any]
    run: RunRecord
    block_size: float = Field(gt=0)
    correction: Count
    readout: float = Field(default=0.0, ge=-1, le=1)  # seconds
    calibration: SelfCalibration = SelfCalibration()  # the newest keyframe's, for people to read
    packs: dict[Annotated[str, Field(pattern=PACK_NAME)], Count]  # each file's size
    keyframes: Part
    constraints: Part
    measurements: tuple[Part, Part] | None = None
    frames: list[Part]
    images: dict[int, Part]  # by keyframe
    blocks: list[Part]
    mask: Part | None
    extras: dict[str, Part]

    def parts(self) -> Iterator[Part]:
        yield from (self.keyframes, self.constraints, *self.frames, *self.blocks)
        yield from (*self.images.values(), *self.extras.values())
        yield from self.measurements or ()
        if self.mask:
            yield self.mask

    def bytes_in_use(self) -> Counter[str]:
        """By pack."""
        used: Counter[str] = Counter()
        for part in self.parts():
            used[part.pack] += part.size
        return used


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    with open_plain_file(path) as (stream, size):
        if size > MAX_MANIFEST_BYTES:
            raise damaged(path, f"it is over {MAX_MANIFEST_BYTES >> 20} MiB")
        text = stream.read(size)
    try:
        tree = json.loads(text)
    except (ValueError, RecursionError):
        raise damaged(path, "it is empty, cut off or not JSON") from None
    _check_version(path, tree)
    try:
        manifest = Manifest.model_validate(tree)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise damaged(path, f"{where[:80]!r} is missing or wrong") from None
    # Listing the same bytes over and over would let a small session fill the memory.
    if any(size > manifest.packs.get(pack, -1) for pack, size in manifest.bytes_in_use().items()):
        raise damaged(path, "it lists more than its packs hold")
    return manifest


def _check_version(path: Path, tree: Any) -> None:
    if not isinstance(tree, dict) or tree.get("format") != FORMAT:
        raise damaged(path, "it does not describe a session")
    version = tree.get("version")
    if not isinstance(version, int) or version < 1:
        raise damaged(path, "it has no format version")
    if version > VERSION:
        raise InputError(
            f"{path.parent} has format version {version}, which is newer than this release reads "
            f"(up to {VERSION}). Update splat_slam_ros."
        )
