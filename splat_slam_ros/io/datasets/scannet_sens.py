"""ScanNet's .sens files, version 4."""

import struct
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import deflate
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.datasets import poses
from splat_slam_ros.io.datasets.stored_frames import Rig, StoredPair, known_scale, stored_recording
from splat_slam_ros.io.decoding import images
from splat_slam_ros.io.recording import DamagedFrameError, Recording, Request, nominal_stamp

MAX_FRAMES = 10_000_000
_START = struct.Struct("<IQ")  # version, length of the sensor's name
_HEADER = struct.Struct("<256siiIIIIfQ")
_FRAME = struct.Struct("<64sQQQQ")  # pose, two stamps in microseconds, two sizes
_RAW, _ZLIB = 0, 1


@dataclass(frozen=True, eq=False)
class _Header:
    matrices: Array  # (4, 4, 4): colour's intrinsics and extrinsics, then depth's
    color_codec: int
    depth_codec: int
    color_size: tuple[int, int]
    depth_size: tuple[int, int]
    units_per_metre: float
    frames: int


@dataclass(frozen=True)
class _Entry:
    pose: bytes
    color_stamp_us: int
    start: int
    color_length: int
    depth_length: int


def matches(path: Path) -> bool:
    return path.suffix.lower() == ".sens" and path.is_file()


def read(path: Path, request: Request) -> Recording:
    header, entries = _scan(path)
    if lost := header.frames - len(entries):
        fault = f"{path} ends after {len(entries)} of its {header.frames} frames."
        request.notes.skip(DamagedFrameError("cut-off file", fault), lost)
    pairs = [
        StoredPair(
            stamp, partial(_color, path, header, entry), partial(_depth, path, header, entry)
        )
        for stamp, entry in zip(_stamps(entries), entries, strict=True)
    ]
    color = _calibration(f"{path}'s colour camera", header.matrices[0], header.color_size)
    depth = _calibration(f"{path}'s depth camera", header.matrices[2], header.depth_size)
    scale = known_scale(header.units_per_metre)
    rig = Rig(request.calibration, scale) if request.calibration else Rig(color, scale, depth)
    return stored_recording("scannet", pairs, rig, request)


def true_trajectory(path: Path, request: Request) -> Trajectory | None:
    _, entries = _scan(path)
    matrices = [np.frombuffer(entry.pose, "<f4").reshape(4, 4) for entry in entries]
    return poses.known_poses(_stamps(entries), matrices)


def _calibration(origin: str, matrix: Array, size: tuple[int, int]) -> Calibration:
    pinhole = (matrix[0, 0], matrix[1, 1], matrix[0, 2], matrix[1, 2])
    return Calibration(origin, tuple(map(float, pinhole)), size=size)


def _stamps(entries: list[_Entry]) -> list[int]:
    stamps = [entry.color_stamp_us * 1000 for entry in entries]
    rising = sum(later > earlier for earlier, later in pairwise(stamps))
    if stamps and 0 not in stamps[1:] and max(stamps) < 2**63 and 2 * rising >= len(stamps) - 1:
        return stamps
    return list(map(nominal_stamp, range(len(entries))))


def _scan(path: Path) -> tuple[_Header, list[_Entry]]:
    try:
        with path.open("rb") as stream:
            header = _read_header(path, stream)
            return header, _read_entries(stream, header.frames, path.stat().st_size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its rights.") from None
    except struct.error:
        raise InputError(f"{path} ends within its header. Download it again.") from None


def _read_header(path: Path, stream: BinaryIO) -> _Header:
    version, name_length = _START.unpack(stream.read(_START.size))
    if version != 4 or name_length > 4096:
        raise InputError(f"{path} is no .sens file of version 4. Download it again.")
    stream.seek(name_length, 1)
    matrices, color_codec, depth_codec, *sides, units, frames = _HEADER.unpack(
        stream.read(_HEADER.size)
    )
    color_size, depth_size = (sides[0], sides[1]), (sides[2], sides[3])
    images.check_size(str(path), *color_size)
    images.check_size(str(path), *depth_size)
    if color_codec not in (0, 1, 2) or depth_codec not in (_RAW, _ZLIB):
        raise InputError(
            f"{path} has an unknown image codec. Export it to a folder, and give that."
        )
    if not 1e-3 < units < 1e9 or frames > MAX_FRAMES:
        raise InputError(
            f"{path} declares {frames} frames (the limit is {MAX_FRAMES}) and {units:g} depth "
            "units a metre, so it is damaged. Download it again."
        )
    stack = np.frombuffer(matrices, "<f4").reshape(4, 4, 4)
    return _Header(stack, color_codec, depth_codec, color_size, depth_size, units, frames)


def _read_entries(stream: BinaryIO, count: int, file_size: int) -> list[_Entry]:
    entries: list[_Entry] = []
    while len(entries) < count and len(record := stream.read(_FRAME.size)) == _FRAME.size:
        pose, stamp, _, *lengths = _FRAME.unpack(record)
        if stream.tell() + sum(lengths) > file_size or max(lengths) > images.MAX_FILE_BYTES:
            break
        entries.append(_Entry(pose, stamp, stream.tell(), *lengths))
        stream.seek(sum(lengths), 1)
    return entries


def _bytes(path: Path, start: int, length: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(start)
        return stream.read(length)


def _color(path: Path, header: _Header, entry: _Entry) -> Array:
    name = f"A colour image in {path}"
    with images.as_damage(name):
        data = _bytes(path, entry.start, entry.color_length)
        if header.color_codec == _RAW:
            return np.frombuffer(data, np.uint8).reshape(*header.color_size[::-1], 3).copy()
        return images.decode_color(data, name)


def _depth(path: Path, header: _Header, entry: _Entry) -> Array:
    width, height = header.depth_size
    with images.as_damage(f"A depth image in {path}"):
        data = _bytes(path, entry.start + entry.color_length, entry.depth_length)
        if header.depth_codec == _ZLIB:
            data = bytes(deflate.zlib_decompress(data, 2 * width * height))
        return np.frombuffer(data, "<u2").reshape(height, width)
