"""The mesh with a texture, as binary glTF that a phone can open."""

import json
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import simplejpeg

from splat_slam_ros.io.export import mesh
from splat_slam_ros.io.export.axes import Y_UP_FROM_MAP
from splat_slam_ros.io.export.simplification import simplified
from splat_slam_ros.io.export.texture import TexturedMesh, texture_mesh
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.trajectories import main_keyframes

_MOST_TRIANGLES = 200_000
# The surface is fused finer than it is kept, so that thin things survive.
_FUSED_VERTICES = 4e5
# OpenGL's numbers, as glTF uses them.
_FLOAT, _UNSIGNED_INT, _VERTICES, _INDICES, _LINEAR, _CLAMP = 5126, 5125, 34962, 34963, 9729, 33071
# The images hold the room's light already.
_UNLIT = "KHR_materials_unlit"


def textured_mesh(renderer: MapRenderer, on_step: Callable[[int], None]) -> TexturedMesh:
    """Takes two steps for each keyframe."""
    voxel = mesh.choose_voxel(renderer, vertices=_FUSED_VERTICES)
    surface = mesh.fuse_mesh(renderer, voxel, on_step)
    vertices, colors, faces = simplified(surface, voxel, _MOST_TRIANGLES)
    fused = len(main_keyframes(renderer.atlas))
    return texture_mesh(renderer, vertices, colors, faces, lambda done: on_step(fused + done))


def write_glb(textured: TexturedMesh, path: Path) -> None:
    positions = (textured.vertices @ Y_UP_FROM_MAP.T).astype("<f4")
    parts = [
        positions.tobytes(),
        textured.uvs.astype("<f4").tobytes(),
        textured.faces.astype("<u4").tobytes(),
        simplejpeg.encode_jpeg(textured.texture, 85, colorsubsampling="420"),
    ]
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    views = [
        {"buffer": 0, "byteOffset": start, "byteLength": len(part)}
        for start, part in zip(starts, parts, strict=False)
    ]
    for view, target in zip(views, (_VERTICES, _VERTICES, _INDICES), strict=False):
        view["target"] = target
    bounds = {"min": positions.min(axis=0).tolist(), "max": positions.max(axis=0).tolist()}
    document = _document(len(positions), textured.faces.size, bounds)
    document |= {"bufferViews": views, "buffers": [{"byteLength": starts[-1]}]}
    chunks = _chunk(b"JSON", json.dumps(document).encode(), b" ")
    chunks += _chunk(b"BIN\0", b"".join(parts), b"\0")
    path.write_bytes(struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks)


def _document(vertices: int, indices: int, bounds: dict[str, Any]) -> dict[str, Any]:
    primitive = {"attributes": {"POSITION": 0, "TEXCOORD_0": 1}, "indices": 2, "material": 0}
    surface = {"baseColorTexture": {"index": 0}, "metallicFactor": 0}
    return {
        "asset": {"version": "2.0", "generator": "splat_slam_ros"},
        "extensionsUsed": [_UNLIT],
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [{"name": "map", "mesh": 0}],
        "meshes": [{"primitives": [primitive]}],
        "materials": [{"pbrMetallicRoughness": surface, "extensions": {_UNLIT: {}}}],
        "textures": [{"source": 0, "sampler": 0}],
        # Smaller copies of the texture would mix each patch with those packed beside it.
        "samplers": [
            {"magFilter": _LINEAR, "minFilter": _LINEAR, "wrapS": _CLAMP, "wrapT": _CLAMP}
        ],
        "images": [{"bufferView": 3, "mimeType": "image/jpeg"}],
        "accessors": [
            {"bufferView": 0, "componentType": _FLOAT, "count": vertices, "type": "VEC3", **bounds},
            {"bufferView": 1, "componentType": _FLOAT, "count": vertices, "type": "VEC2"},
            {"bufferView": 2, "componentType": _UNSIGNED_INT, "count": indices, "type": "SCALAR"},
        ],
    }


def _chunk(kind: bytes, data: bytes, padding: bytes) -> bytes:
    data += padding * (-len(data) % 4)
    return struct.pack("<I4s", len(data), kind) + data
