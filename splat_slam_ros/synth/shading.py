"""Colours the hits: a mip-mapped texture times baked light, the same from every side."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.synth.textures import SIDE
from splat_slam_ros.synth.visibility import Hits

FULL_LIGHT = 170  # the light map's value that leaves a texture as it is
_LEVELS = 9
_SKY = (176, 205, 235, 0)
_SLANT_BLUR = 0.7  # between the short (0) and the long (1) side of a slanted pixel's footprint
_SIDES = (SIDE >> np.arange(_LEVELS)).astype(np.float32)
_LEFTS = (np.cumsum(_SIDES + 2) - _SIDES - 1.5).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Surfaces:
    textures: Array  # uint8 RGBA: one texture a row, with its mip levels side by side
    light: Array  # uint8 RGBA
    texture_row: Array  # (F,)
    texels_per_metre: Array  # (F,)
    coordinates: Array  # (F, 4, 3): texture u, v and light map x, y at corners 0, 1 and 3


def mip_atlas(textures: Sequence[Array]) -> Array:
    atlas = np.zeros((len(textures) * (SIDE + 2), int((_SIDES + 2).sum()), 4), np.uint8)
    for row, texture in enumerate(textures):
        level = cv2.cvtColor(texture, cv2.COLOR_RGB2RGBA)
        top = row * (SIDE + 2)
        for left, side in zip(_LEFTS.astype(int), _SIDES.astype(int), strict=True):
            level = cv2.resize(level, (side, side), interpolation=cv2.INTER_AREA)
            wrapped = cv2.copyMakeBorder(level, 1, 1, 1, 1, cv2.BORDER_WRAP)
            atlas[top : top + side + 2, left : left + side + 2] = wrapped
    return atlas


class Runs:
    """The stretches of each image row that show one face."""

    def __init__(self, slot: Array) -> None:
        changes = np.ones(slot.shape, bool)
        np.not_equal(slot[:, 1:], slot[:, :-1], out=changes[:, 1:])
        starts = np.flatnonzero(changes)
        self.shape = slot.shape
        self.lengths = np.diff(starts, append=slot.size)
        self.slots = slot.ravel()[starts]
        self.rows = starts // slot.shape[1]

    def constant(self, values: Array) -> Array:
        """An image of one value for each face."""
        return self._spread(values[self.slots])

    def linear(self, terms: Array) -> Array:
        """An image of `terms` (V, 3) times (x, y, 1)."""
        image = self.constant(terms[:, 0])
        image *= np.arange(self.shape[1], dtype=np.float32)
        image += self._spread(terms[self.slots, 1] * self.rows + terms[self.slots, 2])
        return image

    def _spread(self, values: Array) -> Array:
        return np.repeat(values.astype(np.float32), self.lengths).reshape(self.shape)


def shade(hits: Hits, runs: Runs, depth: Array, surfaces: Surfaces, focal: float) -> Array:
    """(H, W, 3) uint8 RGB. `depth` is positive everywhere."""
    terms = surfaces.coordinates[hits.faces] @ hits.weights
    u, v, x, y = (runs.linear(terms[:, index]) * depth for index in range(4))
    footprint = surfaces.texels_per_metre[hits.faces] / focal / hits.distances**_SLANT_BLUR
    level = np.log2(depth)
    level *= 1 + _SLANT_BLUR
    level += runs.constant(np.log2(footprint))
    top = runs.constant(surfaces.texture_row[hits.faces] * (SIDE + 2) + 0.5)
    texture = _trilinear(surfaces.textures, u, v, top, level)
    light = cv2.remap(surfaces.light, x, y, cv2.INTER_LINEAR)
    color = cv2.multiply(texture, light, scale=1 / FULL_LIGHT)
    color.view(np.uint32)[hits.slot < 0] = np.array(_SKY, np.uint8).view(np.uint32)
    for step in (1, color.shape[1]):
        _soften_edges(color, hits, step)
    return cv2.cvtColor(color, cv2.COLOR_RGBA2RGB)


def _trilinear(atlas: Array, u: Array, v: Array, top: Array, level: Array) -> Array:
    u -= np.floor(u)
    v -= np.floor(v)
    np.clip(level, 0, _LEVELS - 1.001, out=level)
    finer = level.astype(np.uint8)
    level -= finer
    side = cv2.LUT(finer, np.resize(_SIDES, 256))
    left = cv2.LUT(finer, np.resize(_LEFTS, 256))
    u *= side
    v *= side
    fine = cv2.remap(atlas, u + left, v + top, cv2.INTER_LINEAR)
    left += side + 2
    coarse = cv2.remap(
        atlas, cv2.scaleAdd(u, 0.5, left), cv2.scaleAdd(v, 0.5, top), cv2.INTER_LINEAR
    )
    return cv2.blendLinear(fine, coarse, 1 - level, level)


def _soften_edges(color: Array, hits: Hits, step: int) -> None:
    """Where a face ends between two pixels `step` apart, mixes them by the share it covers."""
    width = color.shape[1]
    slot, nearness = hits.slot.ravel(), hits.inverse_depth.ravel()
    first = np.flatnonzero(slot[step:] != slot[:-step])
    first = first[first % width != width - 1]
    second = slot[first + step]
    a, b, c = np.take(hits.weights.sum(axis=1).T, second, axis=1)
    continued = (a * (first % width) + b * (first // width) + c) * (second >= 0)
    direction = np.where(nearness[first] >= continued, 1, -1)
    front = np.where(direction > 0, first, first + step)
    a, b, c = np.take(hits.edges.transpose(2, 1, 0).astype(np.float32), slot[front], axis=2)
    rows, columns = np.divmod(front, width)
    inside = a * columns.astype(np.float32) + b * rows.astype(np.float32) + c
    fall = (a if step == 1 else b) * -direction.astype(np.float32)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where(fall > 0, inside / fall, np.inf).min(axis=0)
    excess = np.where(reach <= 1, reach.clip(0, 1) - 0.5, 0)
    back = front + direction * step
    target, source = np.where(excess > 0, back, front), np.where(excess > 0, front, back)
    pixels = color.view(np.uint32).ravel()
    own, other = (pixels[at].view(np.uint8).astype(np.float32) for at in (target, source))
    mixed = own + np.repeat(np.abs(excess), 4) * (other - own) + 0.5
    pixels[target] = mixed.astype(np.uint8).view(np.uint32)
