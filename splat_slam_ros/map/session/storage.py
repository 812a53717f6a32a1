"""Saves and opens `DIR/session`. docs/formats.md describes the format."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.output_folders import reporting_write_errors
from splat_slam_ros.core.text_files import user_path
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.block_codec import decode_block, encode_blocks
from splat_slam_ros.map.session import tables
from splat_slam_ros.map.session.manifest import MANIFEST, Manifest, Part, RunRecord, read_manifest
from splat_slam_ros.map.session.measurements import measurement_tables, restore_measurements
from splat_slam_ros.map.session.packs import PackWriter, locked
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.map.stored_bytes import damaged, open_plain_file
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.listing import list_settings
from splat_slam_ros.settings.loader import with_settings

SESSION = "session"

_log = logging.getLogger(__name__)
# These describe the machine that made the map, and would name files outside the session.
_LOCAL_SETTINGS = ("device", "input.mask")


@dataclass(frozen=True, eq=False)
class Session:
    atlas: Atlas
    config: Config
    stats: RunStats
    directory: Path  # DIR, which holds `session`


def has_session(directory: str | os.PathLike[str]) -> bool:
    return os.path.lexists(user_path(directory) / SESSION / MANIFEST)


def save_session(
    atlas: Atlas, config: Config, directory: str | os.PathLike[str], stats: RunStats | None = None
) -> Path:
    """Replaces the session in one step, writing only the parts that have changed."""
    folder = user_path(directory) / SESSION
    with reporting_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder, writing=True):
            writer = PackWriter(folder)
            try:
                manifest = _write_parts(writer, atlas, config, stats or RunStats())
                writer.commit(manifest)
            except BaseException:
                writer.abandon()
                raise
    atlas.images.stored.update({key: part.at(folder) for key, part in manifest.images.items()})
    return folder


def load_session(directory: str | os.PathLike[str]) -> Session:
    """Checks every part. Keyframe images stay on disk until they are asked for."""
    folder = _session_folder(user_path(directory))
    with locked(folder, writing=False):
        manifest = read_manifest(folder)
        _check_packs(folder, manifest)
        atlas, config = _read_graph(folder, manifest), _read_config(folder, manifest)
        atlas.limit_memory(config.map.memory_mb)
        _read_blocks(folder, manifest, atlas)
        for keyframe, part in manifest.images.items():
            atlas.images.stored[keyframe] = part.at(folder)
            part.at(folder).read()
        atlas.extras.update((key, part.at(folder).read()) for key, part in manifest.extras.items())
    return Session(atlas, config, RunStats(**manifest.run.model_dump()), folder.parent)


def peek_session(directory: str | os.PathLike[str]) -> tuple[Config, RunStats]:
    """A session's settings and statistics, without its map."""
    folder = _session_folder(user_path(directory))
    manifest = read_manifest(folder)
    return _read_config(folder, manifest), RunStats(**manifest.run.model_dump())


def _write_parts(writer: PackWriter, atlas: Atlas, config: Config, stats: RunStats) -> Manifest:
    run = vars(stats.until_now())
    # A file name that is not UTF-8 cannot stand in JSON.
    run |= {"source": _plain(stats.source), "warnings": list(map(_plain, stats.warnings))}
    run["track_ms"] = [round(duration, 2) for duration in stats.track_ms]
    settings = {s.name: s.value for s in list_settings(config) if s.name not in _LOCAL_SETTINGS}
    blocks = (data for placed in atlas.placed_blocks() for data in encode_blocks(placed))
    measured = measurement_tables(atlas.poses)
    return Manifest(
        settings=settings,
        run=RunRecord.model_validate(run),
        block_size=atlas.splats.block_size,
        correction=atlas.poses.version,
        readout=atlas.poses.readout,
        calibration=atlas.poses.calibration,
        keyframes=writer.add("state", tables.keyframe_table(atlas)),
        constraints=writer.add("state", tables.constraint_table(atlas)),
        measurements=measured
        and (writer.add("state", measured[0]), writer.add("state", measured[1])),
        frames=[writer.add("state", table) for table in tables.frame_tables(atlas)],
        images=_write_images(writer, atlas),
        blocks=[writer.add("state", data) for data in blocks],
        mask=_write_mask(writer, config),
        extras={name: writer.add("state", data) for name, data in atlas.extras.items()},
        packs=writer.sizes,
    )


def _plain(text: str) -> str:
    return text.encode(errors="replace").decode()


def _write_images(writer: PackWriter, atlas: Atlas) -> dict[int, Part]:
    images = atlas.images
    return {
        key: writer.keep(images.stored.get(key)) or writer.add("images", images.encoded(key))
        for key in atlas.poses.nodes
        if key in images
    }


def _write_mask(writer: PackWriter, config: Config) -> Part | None:
    """Alone in its pack, which is thus an image file."""
    if not config.input.mask:
        return None
    try:
        data = user_path(config.input.mask).read_bytes()
    except OSError as error:
        _log.warning("The mask %s is not saved: %s.", config.input.mask, error.strerror)
        return None
    return writer.add("mask", data)


def _session_folder(directory: Path) -> Path:
    for folder in (directory / SESSION, directory):
        if os.path.lexists(folder / MANIFEST):
            if not os.access(folder, os.R_OK):
                raise InputError(f"Cannot read {folder}; check its permissions.")
            return folder
    if os.path.lexists(directory / SESSION):
        raise damaged(directory / SESSION, f"{MANIFEST} is missing")
    problem = "holds no saved map" if os.path.lexists(directory) else "does not exist"
    raise InputError(f"{directory} {problem}; give a folder that `run` or `save` wrote.")


def _check_packs(folder: Path, manifest: Manifest) -> None:
    for pack, expected in manifest.packs.items():
        with open_plain_file(folder / pack) as (_, size):
            if size != expected:
                raise damaged(folder / pack, f"it has {size} bytes and should have {expected}")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise damaged(path, str(error)) from None


def _read_graph(folder: Path, manifest: Manifest) -> Atlas:
    atlas = Atlas(SplatStore(manifest.block_size))
    parts = (manifest.keyframes, manifest.constraints, *manifest.frames)
    keyframes, constraints, *frames = (part.at(folder).read() for part in parts)
    with _naming(folder):
        tables.restore_graph(atlas, keyframes, constraints, manifest.correction)
        atlas.poses.readout = manifest.readout
        if manifest.measurements:
            restore_measurements(
                atlas.poses, *(part.at(folder).read() for part in manifest.measurements)
            )
        tables.require_keyframes(atlas, list(manifest.images))
        for table in frames:
            tables.restore_frames(atlas, table)
    return atlas


def _read_blocks(folder: Path, manifest: Manifest, atlas: Atlas) -> None:
    for part in manifest.blocks:
        data = part.at(folder).read()
        with _naming(folder / part.pack):
            placed = decode_block(data)
            tables.require_keyframes(atlas, placed.keyframes.tolist())
        atlas.splats.put(placed, atlas.poses)
        atlas.splats.trim()


def _read_config(folder: Path, manifest: Manifest) -> Config:
    values: dict[str, Any] = {
        name: value for name, value in manifest.settings.items() if name not in _LOCAL_SETTINGS
    }
    if manifest.mask:
        manifest.mask.at(folder).read()
        values["input.mask"] = str(folder / manifest.mask.pack)
    known = {setting.name for setting in list_settings()}
    usable = {name: value for name, value in values.items() if name in known}
    try:
        config, taken = with_settings(Config(), usable), set(usable)
    except InputError:
        config, taken = Config(), set()
        for name, value in usable.items():
            with suppress(InputError):
                config = with_settings(config, {name: value})
                taken.add(name)
    if ignored := sorted(set(values) - taken):
        names = ", ".join(ignored)[:300]
        _log.warning("%s has settings that this release does not know: %s.", folder, names)
    return config
