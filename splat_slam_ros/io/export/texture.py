"""Textures a mesh with patches of the keyframes' images, packed into one picture."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.io.export import face_views, photographs
from splat_slam_ros.io.export.face_views import UNSEEN
from splat_slam_ros.io.export.photographs import Photograph
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer

_SIDE = 4096  # the largest texture that every phone takes
_MARGIN = 2  # texels round a patch, which filtering reads
# What no keyframe shows keeps its vertices' colour, from a table of this many levels a channel.
_LEVELS, _SWATCH = 16, 4
_TABLE_SIDE = 64 * _SWATCH
# Brightness is matched over this share of the image's width; all finer detail is the image's own.
_MATCHING_BLUR = 0.04


@dataclass(frozen=True, eq=False)
class TexturedMesh:
    vertices: Array  # (V, 3)
    uvs: Array  # (V, 2) from 0 to 1, from the texture's top left corner
    faces: Array  # (F, 3)
    texture: Array  # (H, W, 3) uint8 RGB


@dataclass(frozen=True, eq=False)
class _Patch:
    """Connected triangles that take their texture from one keyframe."""

    keyframe: int
    faces: Array  # (N,) indices
    pixels: Array  # (N, 3, 2) their corners in its image
    density: float  # pixels a metre there

    def box(self) -> tuple[Array, Array]:
        """The first pixel and the size of a rectangle that holds it."""
        first = np.floor(self.pixels.min(axis=(0, 1))).astype(int)
        return first, np.ceil(self.pixels.max(axis=(0, 1))).astype(int) - first + 1


def texture_mesh(
    renderer: MapRenderer,
    vertices: Array,
    colors: Array,
    faces: Array,
    on_view: Callable[[int], None],
) -> TexturedMesh:
    views, densities = face_views.choose_views(renderer, vertices, faces, on_view)
    labels = _patch_labels(faces, views)
    patches = _patches(renderer, vertices[faces], views, densities, labels)
    sizes, places, (width, height) = _layout(patches)
    texture = np.zeros((height, width, 3), np.uint8)
    texture[:_TABLE_SIDE, :_TABLE_SIDE] = _color_table()
    swatches = _swatches(colors[faces].mean(axis=1))
    texels = np.repeat(_swatch_centres(swatches)[:, None], 3, axis=1)
    keyframe, image = UNSEEN, texture
    for patch, size, place in zip(patches, sizes, places, strict=True):
        if patch.keyframe != keyframe:
            keyframe = patch.keyframe
            image = _in_map_exposure(photographs.photograph(renderer, keyframe))
        first, span = patch.box()
        piece = image[first[1] :, first[0] :][: span[1], : span[0]]
        piece = cv2.resize(piece, size.tolist(), interpolation=cv2.INTER_AREA)
        piece = cv2.copyMakeBorder(piece, *[_MARGIN] * 4, cv2.BORDER_REPLICATE)
        texture[place[1] :, place[0] :][: len(piece), : piece.shape[1]] = piece
        texels[patch.faces] = (patch.pixels - first + 0.5) * size / span + place + _MARGIN
    # A vertex has one place in the texture, so each patch and each swatch needs its own.
    owners = np.where(views == UNSEEN, swatches, _LEVELS**3 + labels).astype(np.int64)
    keys = (owners[:, None] * len(vertices) + faces).ravel()
    _, firsts, corners = np.unique(keys, return_index=True, return_inverse=True)
    uvs = texels.reshape(-1, 2)[firsts] / (width, height)
    return TexturedMesh(vertices[faces.ravel()[firsts]], uvs, corners.reshape(-1, 3), texture)


def _patch_labels(faces: Array, views: Array) -> Array:
    from scipy.sparse.csgraph import connected_components

    links = face_views.adjacency(faces).tocoo()
    links.data = views[links.row] == views[links.col]
    links.eliminate_zeros()
    return connected_components(links, directed=False)[1]


def _patches(
    renderer: MapRenderer, corners: Array, views: Array, densities: Array, labels: Array
) -> list[_Patch]:
    """In the order of their keyframes."""
    order = np.lexsort((labels, views))
    patches, viewpoint_of = [], cache(partial(photographs.viewpoint, renderer.atlas))
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if (keyframe := int(views[members[0]])) != UNSEEN:
            viewpoint = viewpoint_of(keyframe)
            pixels = viewpoint.project(corners[members].reshape(-1, 3))[0].reshape(-1, 3, 2)
            pixels = np.clip(pixels, 0, (viewpoint.camera.width - 1, viewpoint.camera.height - 1))
            patches.append(_Patch(keyframe, members, pixels, float(densities[members].mean())))
    return patches


def _layout(patches: list[_Patch]) -> tuple[Array, Array, tuple[int, int]]:
    """Each patch's size and place, and the texture's size. The finest patches shrink first."""
    spans = np.array([patch.box()[1] for patch in patches]).reshape(-1, 2)
    densities = np.array([patch.density for patch in patches])
    most = densities.max(initial=1)
    while True:
        sizes = np.ceil(spans * np.minimum(most / densities, 1)[:, None]).astype(int)
        padded = np.r_[[[_TABLE_SIDE] * 2], sizes + 2 * _MARGIN]
        area = int(padded.prod(axis=1).sum())
        width = min(_power_of_two(max(area**0.5, padded[:, 0].max())), _SIDE)
        if area < _SIDE**2 and padded[:, 0].max() <= width:
            places, height = _shelves(padded, width)
            if height <= _SIDE:
                return sizes, places[1:], (width, _power_of_two(height))
        most *= 0.95


def _shelves(sizes: Array, width: int) -> tuple[Array, int]:
    """Rows of rectangles, the tallest first. The very first keeps the top left corner."""
    places, left, top, bottom = np.zeros_like(sizes), 0, 0, 0
    for index in [0, *(1 + np.argsort(-sizes[1:, 1], kind="stable")).tolist()]:
        across, down = sizes[index].tolist()
        if left + across > width:
            left, top = 0, bottom
        places[index] = left, top
        left, bottom = left + across, max(bottom, top + down)
    return places, bottom


def _power_of_two(least: float) -> int:
    return int(2 ** np.ceil(np.log2(least)))


def _in_map_exposure(photo: Photograph) -> Array:
    """The splats have the colour that all views agree on, so patches that match it meet unseen."""
    size = (80, max(1, 80 * photo.camera.height // photo.camera.width))
    color, weights = photo.color.astype(np.float32) / 255, (photo.drawn_depth > 0)[..., None]
    coarse = (
        cv2.resize(image * weights, size, interpolation=cv2.INTER_AREA)
        for image in (photo.drawn_color, color)
    )
    wanted, found = (
        cv2.GaussianBlur(image, (0, 0), _MATCHING_BLUR * size[0]) + 0.1 * image.mean(axis=(0, 1))
        for image in coarse
    )
    gains = np.clip((wanted + 1e-4) / (found + 1e-4), 0.25, 4)
    return to_bytes(color * cv2.resize(gains, color.shape[1::-1]))


def _swatches(colors: Array) -> Array:
    levels = np.rint(np.clip(colors, 0, 1) * (_LEVELS - 1)).astype(int)
    return np.ravel_multi_index(tuple(levels.T), (_LEVELS,) * 3)


def _swatch_centres(swatches: Array) -> Array:
    rows, columns = np.divmod(swatches, _TABLE_SIDE // _SWATCH)
    return (np.c_[columns, rows] + 0.5) * _SWATCH


def _color_table() -> Array:
    levels = np.moveaxis(np.indices((_LEVELS,) * 3), 0, -1).reshape(_TABLE_SIDE // _SWATCH, -1, 3)
    return to_bytes(levels / (_LEVELS - 1)).repeat(_SWATCH, 0).repeat(_SWATCH, 1)
