"""Builds solids out of flat convex faces. Metres, z up."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose

Span = tuple[float, float]
Color = tuple[float, float, float]

# Corner 4x + 2y + z of a box, anticlockwise from outside: -x, +x, -y, +y, -z, +z.
_BOX_FACES = np.array(
    [[2, 0, 1, 3], [4, 6, 7, 5], [0, 4, 5, 1], [6, 2, 3, 7], [2, 6, 4, 0], [1, 5, 7, 3]]
)


@dataclass(frozen=True)
class Paint:
    texture: str = "plaster"
    tint: Color = (1.0, 1.0, 1.0)
    metres: float = 1.0  # the side of one repeat of the texture
    variant: int = 0
    crop: tuple[float, float, float, float] | None = None  # left, top, right, bottom; no repeat
    glows: bool = False


@dataclass(frozen=True, eq=False)
class Solid:
    corners: Array  # (F, 4, 3), anticlockwise from outside; a triangle repeats its last corner
    normals: Array  # (F, 4, 3), for shading
    local: Array  # (F, 4, 3), the corners as they were drawn, which the texture follows
    paint: Paint


@dataclass(frozen=True)
class Lamp:
    position: tuple[float, float, float]
    color: Color  # the light that it gives from close by
    reach: float  # the distance at which that has halved
    radius: float  # a larger lamp casts softer shadows


@dataclass(frozen=True, eq=False)
class Builder:
    """Collects solids and lamps. `at` gives a builder that draws into the same lists."""

    solids: list[Solid] = field(default_factory=list)
    lamps: list[Lamp] = field(default_factory=list)
    pose: Pose = field(default_factory=lambda: np.eye(4))

    def at(self, x: float, y: float, z: float = 0, yaw: float = 0, tilt: float = 0) -> "Builder":
        """Moves, turns about z, then tilts about x. Angles are in degrees."""
        turn = se3.exp(np.radians([0, 0, 0, 0, 0, yaw])) @ se3.exp(
            np.radians([0, 0, 0, tilt, 0, 0])
        )
        turn[:3, 3] = x, y, z
        return replace(self, pose=self.pose @ turn)

    def lamp(self, color: Color, reach: float, radius: float) -> None:
        x, y, z = self.pose[:3, 3]
        self.lamps.append(Lamp((x, y, z), color, reach, radius))

    def faces(self, corners: Array, paint: Paint, normals: Array | None = None) -> None:
        if normals is None:
            normals = np.repeat(face_normals(corners)[:, None], 4, axis=1)
        placed = se3.transform_points(self.pose, corners)
        self.solids.append(Solid(placed, normals @ self.pose[:3, :3].T, corners, paint))

    def box(self, x: Span, y: Span, z: Span, paint: Paint) -> None:
        self.faces(_box_corners(x, y, z)[_BOX_FACES], paint)

    def wedge(self, x: Span, y: Span, z: Span, paint: Paint) -> None:
        """A slope that rises along x."""
        corners = _box_corners(x, y, z)
        self.faces(
            corners[np.array([[0, 5, 7, 2], [4, 6, 7, 5], [0, 4, 5, 5], [6, 2, 7, 7]])], paint
        )

    def panel(self, x: Span, y: float, z: Span, paint: Paint) -> None:
        """An upright sheet, seen from -y."""
        self.faces(_box_corners(x, (y, y), z)[_BOX_FACES[2:3]], paint)

    def sheet(self, x: Span, y: Span, z: float, paint: Paint, from_below: bool = False) -> None:
        self.faces(_box_corners(x, y, (z, z))[_BOX_FACES[[4 if from_below else 5]]], paint)

    def lathe(self, profile: Sequence[Span], paint: Paint, sides: int = 12) -> None:
        """Turns (radius, z) pairs, lowest first, about the z axis."""
        angles = np.arange(sides) * 2 * np.pi / sides
        rings = [
            np.c_[r * np.cos(angles), r * np.sin(angles), np.full(sides, z)] for r, z in profile
        ]
        self._loft(np.array(rings), paint)

    def cushion(self, x: Span, y: Span, z: Span, paint: Paint, bevel: float = 0.04) -> None:
        """A box with soft edges."""
        levels = [(0.6, z[0]), (0.0, z[0] + bevel), (0.0, z[1] - bevel), (0.6, z[1])]
        rings = []
        for inset, height in levels:
            left, right = x[0] + inset * bevel, x[1] - inset * bevel
            front, back = y[0] + inset * bevel, y[1] - inset * bevel
            xs = [
                left,
                left + bevel,
                right - bevel,
                right,
                right,
                right - bevel,
                left + bevel,
                left,
            ]
            ys = [
                front + bevel,
                front,
                front,
                front + bevel,
                back - bevel,
                back,
                back,
                back - bevel,
            ]
            rings.append(np.c_[xs, ys, np.full(8, height)])
        self._loft(np.array(rings), paint)

    def _loft(self, rings: Array, paint: Paint) -> None:
        """Joins rings (R, even N, 3) whose edges are parallel, and closes both ends."""
        following = np.roll(rings, -1, axis=1)
        sides = np.stack([rings[:-1], following[:-1], following[1:], rings[1:]], axis=2)
        flat = face_normals(sides)
        smooth = np.zeros_like(rings)
        smooth[:-1] += flat + np.roll(flat, 1, axis=1)
        smooth[1:] += flat + np.roll(flat, 1, axis=1)
        smooth /= np.linalg.norm(smooth, axis=-1, keepdims=True)
        ahead = np.roll(smooth, -1, axis=1)
        normals = np.stack([smooth[:-1], ahead[:-1], ahead[1:], smooth[1:]], axis=2)
        self.faces(sides.reshape(-1, 4, 3), paint, normals.reshape(-1, 4, 3))
        count = rings.shape[1]
        strips = np.array([[i, i + 1, count - 2 - i, count - 1 - i] for i in range(count // 2 - 1)])
        self.faces(np.concatenate([rings[-1][strips], rings[0][strips[:, ::-1]]]), paint)


def face_normals(corners: Array) -> Array:
    first = corners[..., 0, :]
    normals = np.cross(corners[..., 1, :] - first, corners[..., 3, :] - first)
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def face_axes(corners: Array) -> Array:
    """(F, 2, 3): rightwards and downwards in each face, as someone upright sees it."""
    normals = face_normals(corners)
    right = np.c_[-normals[:, 1], normals[:, 0], np.zeros(len(normals))]
    right[np.abs(normals[:, 2]) > 0.9999] = 1.0, 0.0, 0.0
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    return np.stack([right, np.cross(right, normals)], axis=1)


def triangulate(corners: Array) -> tuple[Array, Array]:
    """Faces to vertices (V, 3) and triangles (T, 3)."""
    first = 4 * np.arange(len(corners))[:, None]
    has_four = np.any(corners[:, 2] != corners[:, 3], axis=1)
    triangles = np.concatenate([first + np.array([0, 1, 2]), first[has_four] + np.array([0, 2, 3])])
    return corners.reshape(-1, 3), triangles


def shortened(corners: Array, longest: float) -> Array:
    """The same surface, with four-cornered faces halved until no side is longer than this."""
    for _ in range(2):
        while True:
            has_four = np.any(corners[:, 2] != corners[:, 3], axis=1)
            long = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1) > longest
            long &= has_four
            if not long.any():
                break
            first, second = corners[long], corners[long]
            first[:, [1, 2]] = second[:, [0, 3]] = (first[:, [0, 3]] + first[:, [1, 2]]) / 2
            corners = np.concatenate([corners[~long], first, second])
        corners = np.where(has_four[:, None, None], np.roll(corners, 1, axis=1), corners)
    return corners


def _box_corners(x: Span, y: Span, z: Span) -> Array:
    return np.array([(a, b, c) for a in x for b in y for c in z], float)
