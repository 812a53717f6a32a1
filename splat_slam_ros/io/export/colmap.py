"""A COLMAP project, for the trainers of gsplat and nerfstudio.

pycolmap has no wheels for aarch64, so the three binary files are written here.
"""

import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np
import simplejpeg

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.atomic import replacing
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.io.export import photographs
from splat_slam_ros.io.export.photographs import Photograph
from splat_slam_ros.io.export.splat_files import opacities, splat_sample, to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.layout import COLOR, POSITION

_MOST_POINTS = 500_000  # trainers add their own
_LEAST_OPACITY = 0.3
_LONGEST_TRACK = 4
# Views differ by their angle plus their baseline over the depth, in radians. Within the first
# bound they show the same; within the second one can stand in for another that is blurred.
_SAME_VIEW, _NEAR_VIEW = 0.05, 0.35
_BLURRED = 0.75  # of the other's sharpness
_PINHOLE_MODEL = 1
_OBSERVATION = np.dtype([("pixel", "<f8", 2), ("point", "<u8")])


def sharpest_keyframes(atlas: Atlas) -> list[int]:
    """All but those whose view a sharper one has, so that no part of the map loses its images."""
    keyframes = photographs.photographed_keyframes(atlas)
    sharpness, depths = np.array([_sharpness_and_depth(atlas, key) for key in keyframes]).T
    poses = atlas.poses.stack(keyframes)
    kept: list[int] = []
    for index in np.argsort(-sharpness, kind="stable").tolist():
        cosines = (np.einsum("nij,ij->n", poses[kept, :3, :3], poses[index, :3, :3]) - 1) / 2
        baselines = np.linalg.norm(poses[kept, :3, 3] - poses[index, :3, 3], axis=1)
        apart = np.arccos(np.clip(cosines, -1, 1)) + baselines / depths[index]
        is_blurred = sharpness[index] < _BLURRED * sharpness[kept]
        if (apart >= np.where(is_blurred, _NEAR_VIEW, _SAME_VIEW)).all():
            kept.append(index)
    return sorted(keyframes[index] for index in kept)


def write_colmap(
    renderer: MapRenderer,
    keyframes: list[int],
    folder: Path,
    on_view: Callable[[int], None] = lambda done: None,
) -> int:
    """Writes `images/` and `sparse/0/`, in the map's frame. Returns the number of points."""
    splats = splat_sample(renderer.atlas, _MOST_POINTS)
    splats = splats[opacities(splats) >= _LEAST_OPACITY]
    points = splats[:, POSITION].astype(float)
    # For each point, the images that show it and its place among their observations.
    tracks = np.zeros((len(points), _LONGEST_TRACK, 2), "<u4")
    lengths = np.zeros(len(points), np.intp)
    cameras: dict[Camera, int] = {}
    images, model, records = folder / "images", folder / "sparse/0", {}
    for each in (images, model):
        each.mkdir(parents=True, exist_ok=True)
    for number, keyframe in enumerate(keyframes, 1):
        photo, name = photographs.photograph(renderer, keyframe), f"keyframe_{keyframe:06d}.jpg"
        (images / name).write_bytes(simplejpeg.encode_jpeg(photo.color, 95))
        pixels, depths = photo.project(points)
        seen = np.flatnonzero(photo.shows(pixels, depths) & (lengths < _LONGEST_TRACK))
        tracks[seen, lengths[seen]] = np.c_[np.full(len(seen), number), np.arange(len(seen))]
        lengths[seen] += 1
        camera = cameras.setdefault(photo.camera, len(cameras) + 1)
        records[name] = _image_record(number, camera, name, photo, pixels[seen], seen)
        on_view(number)
    for name, count, parts in (
        ("cameras", len(cameras), [_camera_record(*each) for each in cameras.items()]),
        ("images", len(records), list(records.values())),
        ("points3D", len(points), _point_records(points, splats[:, COLOR], tracks, lengths)),
    ):
        with replacing(model / f"{name}.bin") as draft:
            draft.write_bytes(b"".join([struct.pack("<Q", count), *parts]))
    # What an earlier export left, and what COLMAP adds on saving, would contradict the new model.
    stale = [file for file in images.glob("keyframe_??????.jpg") if file.name not in records]
    for file in (*stale, model / "rigs.bin", model / "frames.bin"):
        file.unlink(missing_ok=True)
    return len(points)


def _sharpness_and_depth(atlas: Atlas, keyframe: int) -> tuple[float, float]:
    frame = atlas.images[keyframe]
    measured = frame.depth[frame.depth > 0][::16]
    return photographs.sharpness(frame.color), float(np.median(measured)) if len(measured) else 1.0


def _camera_record(camera: Camera, number: int) -> bytes:
    # COLMAP's first pixel has its centre at (0.5, 0.5).
    pinhole = (camera.fx, camera.fy, camera.cx + 0.5, camera.cy + 0.5)
    return struct.pack("<IiQQ4d", number, _PINHOLE_MODEL, camera.width, camera.height, *pinhole)


def _image_record(
    number: int, camera: int, name: str, photo: Photograph, pixels: Array, points: Array
) -> bytes:
    camera_from_map = se3.inverse(photo.map_from_camera)
    pose = (*se3.quaternion_from_rotation(camera_from_map[:3, :3]), *camera_from_map[:3, 3])
    observations = np.zeros(len(points), _OBSERVATION)
    observations["pixel"], observations["point"] = pixels + 0.5, points + 1
    head = struct.pack(f"<I7dI{len(name)}sxQ", number, *pose, camera, name.encode(), len(points))
    return head + observations.tobytes()


def _point_records(points: Array, colors: Array, tracks: Array, lengths: Array) -> list[bytes]:
    """A table for each length of track, since those records are all of one size."""
    fields = [("id", "<u8"), ("position", "<f8", 3), ("rgb", "u1", 3), ("error", "<f8")]
    tables = []
    for length in range(_LONGEST_TRACK + 1):
        chosen = np.flatnonzero(lengths == length)
        table = np.zeros(len(chosen), [*fields, ("length", "<u8"), ("track", "<u4", (length, 2))])
        table["id"], table["position"], table["length"] = chosen + 1, points[chosen], length
        table["rgb"], table["track"] = to_bytes(colors[chosen]), tracks[chosen, :length]
        tables.append(table.tobytes())
    return tables
