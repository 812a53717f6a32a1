"""Bakes soft shadows and ambient occlusion into a light map."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.synth.shading import FULL_LIGHT
from splat_slam_ros.synth.shapes import Color, Lamp, face_axes, face_normals
from splat_slam_ros.synth.tracer import Tracer

_WIDTH = 1024
_GAP = 2  # texels between charts, so that the blur does not mix them
_PATTERN = 3  # texels in each 3x3 square use different rays, which the blur then averages
_AMBIENT_RAYS = 6
_LAMP_RAYS = 2
_LAMPS_PER_FACE = 3
_LIFT = 0.004


@dataclass(frozen=True)
class Atmosphere:
    ambient: Color = (0.5, 0.48, 0.46)
    texel: float = 0.06  # metres
    occlusion_range: float = 0.7


@dataclass(frozen=True, eq=False)
class _Texels:
    face: Array  # (T,)
    pixel: Array  # (T, 2) x, y in the light map
    position: Array  # (T, 3) float32
    normal: Array  # (T, 3) float32

    @property
    def phase(self) -> Array:
        return self.pixel[:, 0] % _PATTERN + _PATTERN * (self.pixel[:, 1] % _PATTERN)


def bake(
    corners: Array,
    normals: Array,
    tints: Array,
    fixed_light: Array,
    tracer: Tracer,
    lamps: Sequence[Lamp],
    atmosphere: Atmosphere,
) -> tuple[Array, Array]:
    """The tinted light map, and each corner's place in it (F, 4, 2).

    `fixed_light` (F,) replaces the baked light where it is not NaN.
    """
    texels, places = _lay_out(corners, normals, atmosphere.texel)
    light = _ambient(texels, corners, tracer, atmosphere) + _direct(texels, corners, tracer, lamps)
    light = 1.25 * (1 - np.exp(-1.35 * light)) ** 0.8  # a camera's response: highlights roll off
    fixed = fixed_light[texels.face, None]
    light = np.where(np.isnan(fixed), light, fixed) * tints[texels.face]
    x, y = texels.pixel.T
    sums = np.zeros((y.max() + _GAP + 1, _WIDTH, 4), np.float32)
    sums[y, x] = np.c_[light * FULL_LIGHT, np.ones(len(light))]
    sums = cv2.blur(cv2.blur(sums, (_PATTERN, _PATTERN)), (_PATTERN, _PATTERN))
    sums /= np.maximum(sums[..., 3:], 1e-3)
    return cv2.convertScaleAbs(sums), places


def _lay_out(corners: Array, normals: Array, texel: float) -> tuple[_Texels, Array]:
    axes = face_axes(corners)
    flat = (corners - corners[:, :1]) @ axes.transpose(0, 2, 1)
    low, extent = flat.min(axis=1), np.ptp(flat, axis=1)
    sizes = np.clip(np.ceil(extent / texel).astype(int) + 1, 2, _WIDTH - 2 * _GAP)
    origins = _pack(sizes)
    shares = (flat - low[:, None]) / extent[:, None]
    places = origins[:, None] + shares * (sizes - 1)[:, None]

    counts = sizes.prod(axis=1)
    face = np.repeat(np.arange(len(corners)), counts)
    index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    cell = np.stack(np.divmod(index, sizes[face, 0])[::-1], axis=1)
    # Samples stay off the rim, where they would lie in the neighbouring surface.
    rim = np.minimum(0.02, extent / 4)
    spacing = (extent - 2 * rim) / (sizes - 1)
    at = np.c_[(low + rim)[face] + cell * spacing[face], np.ones(len(face))].astype(np.float32)
    lifted = corners[:, :1] + _LIFT * face_normals(corners)[:, None]
    fit = np.linalg.pinv(np.concatenate([flat, np.ones((len(flat), 4, 1))], axis=2)) @ normals
    linear = np.concatenate([np.concatenate([axes, lifted], axis=1), fit], axis=2)
    values = np.einsum("ti,tij->tj", at, linear.astype(np.float32)[face])
    normal = values[:, 3:] / np.linalg.norm(values[:, 3:], axis=1, keepdims=True)
    return _Texels(face, origins[face] + cell, values[:, :3], normal), places


def _pack(sizes: Array) -> Array:
    origins = np.zeros_like(sizes)
    x, y, shelf = _GAP, _GAP, 0
    for index in np.argsort(-sizes[:, 1], kind="stable").tolist():
        width, height = sizes[index].tolist()
        if x + width + _GAP > _WIDTH:
            x, y, shelf = _GAP, y + shelf + _GAP, 0
        origins[index] = x, y
        x, shelf = x + width + _GAP, max(shelf, height)
    return origins


def _spiral(count: int) -> Array:
    """Directions spread over the upper half sphere, denser towards the pole by the cosine."""
    radius = np.sqrt((np.arange(count) + 0.5) / count)
    angle = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[radius * np.cos(angle), radius * np.sin(angle), np.sqrt(1 - radius**2)]


def _ambient(texels: _Texels, corners: Array, tracer: Tracer, atmosphere: Atmosphere) -> Array:
    frames = np.concatenate([face_axes(corners), face_normals(corners)[:, None]], axis=1)
    frames = frames.astype(np.float32)[texels.face]
    phase = texels.phase
    blocked = np.zeros(len(frames), np.float32)
    for directions in _spiral(_AMBIENT_RAYS * _PATTERN**2).reshape(_AMBIENT_RAYS, -1, 3):
        rays = np.einsum("ti,tij->tj", directions.astype(np.float32)[phase], frames)
        blocked += tracer.blocked(texels.position, rays * atmosphere.occlusion_range)
    return np.outer(1 - 0.75 * blocked / _AMBIENT_RAYS, atmosphere.ambient)


def _direct(texels: _Texels, corners: Array, tracer: Tracer, lamps: Sequence[Lamp]) -> Array:
    positions = np.array([lamp.position for lamp in lamps], np.float32)
    colors = np.array([lamp.color for lamp in lamps], np.float32)
    reaches, radii = np.array([(lamp.reach, lamp.radius) for lamp in lamps], np.float32).T
    away = np.linalg.norm(corners.mean(axis=1)[:, None] - positions, axis=2) / reaches
    spread = _spiral(_LAMP_RAYS * _PATTERN**2) * (1, 1, 0)
    spread[:, 2] = np.roll(spread[:, 0], 5) * 0.6
    phase = texels.phase
    light = np.zeros_like(texels.position)
    for nearest in np.argsort(away, axis=1)[:, :_LAMPS_PER_FACE].T:
        lamp = nearest[texels.face]
        rays = positions[lamp] - texels.position
        squared = np.einsum("ti,ti->t", rays, rays)
        cosine = np.einsum("ti,ti->t", rays, texels.normal) / np.sqrt(squared)
        strength = cosine / (1 + squared / reaches[lamp] ** 2) / _LAMP_RAYS
        lit = np.flatnonzero(strength > 0.003)
        for offsets in spread.reshape(_LAMP_RAYS, -1, 3):
            aimed = rays[lit] + offsets[phase[lit]] * radii[lamp[lit], None]
            seen = lit[~tracer.blocked(texels.position[lit], aimed)]
            light[seen] += strength[seen, None] * colors[lamp[seen]]
    return light
