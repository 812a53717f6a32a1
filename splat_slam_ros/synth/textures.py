"""Seeded square textures. The grey ones take their colour from a paint's tint."""

import zlib
from collections.abc import Callable
from functools import lru_cache

import cv2
import numpy as np
from numpy.random import Generator

from splat_slam_ros.core.arrays import Array

SIDE = 512
SPINES_ACROSS, SPINES_DOWN = 16, 2
_PALETTES = (
    ((38, 70, 83), (42, 157, 143), (233, 196, 106), (244, 162, 97), (214, 92, 66)),
    ((29, 53, 87), (69, 123, 157), (168, 208, 214), (240, 236, 222), (204, 62, 66)),
    ((61, 64, 91), (129, 168, 144), (242, 204, 143), (240, 234, 214), (210, 116, 90)),
    ((52, 62, 38), (106, 122, 66), (244, 236, 208), (221, 161, 94), (170, 96, 40)),
)


@lru_cache(maxsize=64)
def draw(name: str, variant: int, seed: int) -> Array:
    """(SIDE, SIDE, 3) uint8 RGB."""
    image = _TEXTURES[name](np.random.default_rng([seed, variant, zlib.crc32(name.encode())]))
    image = cv2.convertScaleAbs(np.maximum(image, 0))
    return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB) if image.ndim == 2 else image


def _noise(rng: Generator, across: int, down: int | None = None) -> Array:
    """Smooth noise of about unit size that repeats without a seam; cell counts divide SIDE."""
    down = down or across
    cells = np.pad(rng.standard_normal((down, across), np.float32), 2, mode="wrap")
    wide, tall = SIDE // across, SIDE // down
    image = cv2.resize(cells, None, fx=wide, fy=tall, interpolation=cv2.INTER_CUBIC)
    return image[2 * tall : -2 * tall, 2 * wide : -2 * wide]


def _canvas(color: tuple[int, ...]) -> Array:
    return np.tile(np.array(color, np.uint8), (SIDE, SIDE, 1))


def _palette(rng: Generator) -> list[list[int]]:
    return (np.array(_PALETTES[rng.integers(len(_PALETTES))]) + rng.integers(-10, 10, 3)).tolist()


def _word(rng: Generator, length: int) -> str:
    pools = ("bcdfghklmnprstv", "aeiou")
    return "".join(pools[i % 2][rng.integers(len(pools[i % 2]))] for i in range(length))


def _write(image: Array, text: str, at: tuple[int, int], size: float, grey: int) -> None:
    font, weight = cv2.FONT_HERSHEY_SIMPLEX, max(1, round(2 * size))
    cv2.putText(image, text, at, font, size, (grey, grey, grey), weight, cv2.LINE_AA)


def _plaster(rng: Generator) -> Array:
    return 238 + 0.8 * _noise(rng, 16) + _noise(rng, 128)


def _fabric(rng: Generator) -> Array:
    return 222 + 3 * _noise(rng, 16) + 7 * _noise(rng, 256, 64) + 7 * _noise(rng, 64, 256)


def _wood(rng: Generator) -> Array:
    return 214 + 7 * _noise(rng, 2, 16) + 9 * _noise(rng, 4, 128) + 5 * _noise(rng, 16, 256)


def _stone(rng: Generator) -> Array:
    return (
        205 + 5 * _noise(rng, 4) + 6 * _noise(rng, 16) + 7 * _noise(rng, 64) + 7 * _noise(rng, 256)
    )


def _courses(rng: Generator, image: Array, rows: int, columns: int, joint: int) -> Array:
    """Cuts a texture into staggered pieces of slightly different shades."""
    height, width = SIDE // rows, SIDE // columns
    for top in range(0, SIDE, height):
        row = image[top : top + height] * np.repeat(rng.uniform(0.84, 1.1, columns), width)
        row[:1], row[:, ::width] = joint, joint
        image[top : top + height] = np.roll(row, rng.integers(SIDE), axis=1)
    return image


def _planks(rng: Generator) -> Array:
    return _courses(rng, _wood(rng), 16, 2, 105)


def _bricks(rng: Generator) -> Array:
    return _courses(rng, _stone(rng) - 15, 32, 8, 255)


def _tiles(rng: Generator) -> Array:
    image = 0.4 * _stone(rng) + 140 + np.kron(rng.normal(0, 9, (8, 8)), np.ones((64, 64)))
    image[np.arange(SIDE) % 64 < 2] = image[:, np.arange(SIDE) % 64 < 2] = 140
    return image


def _foliage(rng: Generator) -> Array:
    return 185 + 20 * _noise(rng, 16) + 38 * _noise(rng, 64)


def _rug(rng: Generator) -> Array:
    colors = _palette(rng)
    image = _canvas((226, 216, 196))
    for inset, color in zip((8, 18, 44, 50), (0, 4, 2, 0), strict=True):
        cv2.rectangle(image, (inset, inset), (SIDE - inset, SIDE - inset), colors[color], -1)
    diamond = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    for x in range(96, SIDE - 64, 64):
        for y in range(96, SIDE - 64, 80):
            for size in (30, 21, 12, 5):
                points = (diamond * (size, 1.25 * size) + (x, y)).astype(np.int32)
                cv2.fillConvexPoly(image, points, colors[rng.integers(5)], cv2.LINE_AA)
    for along in range(31, SIDE - 20, 18):
        for centre in ((along, 31), (along, SIDE - 31), (31, along), (SIDE - 31, along)):
            cv2.circle(image, centre, 5, (226, 216, 196), -1, cv2.LINE_AA)
    return (0.85 * image + 24) * (1 + 0.06 * _noise(rng, 256))[..., None]


def _abstract(rng: Generator) -> Array:
    colors = _palette(rng)
    image = _canvas((236, 229, 212))
    for size in np.geomspace(170, 14, 34).astype(int).tolist():
        x, y = rng.integers(30, SIDE - 30, 2).tolist()
        color, kind = colors[rng.integers(5)], rng.integers(4)
        if kind == 0:
            cv2.circle(image, (x, y), size * 2 // 3, color, -1, cv2.LINE_AA)
        elif kind == 1:
            cv2.rectangle(image, (x - size, y - size // 2), (x + size // 3, y + size), color, -1)
        else:
            points = (rng.integers(-size, size, (3, 2)) + np.array([x, y])).astype(np.int32)
            cv2.fillConvexPoly(image, points, color, cv2.LINE_AA)
            cv2.line(image, (x, y), points[0].tolist(), (30, 30, 36), 3, cv2.LINE_AA)
    return image * (1 + 0.025 * _noise(rng, 128))[..., None]


def _landscape(rng: Generator) -> Array:
    colors = _palette(rng)
    sky = np.linspace((120, 170, 222), (300, 270, 215), SIDE).clip(0, 250)
    image = np.repeat(sky.astype(np.uint8)[:, None], SIDE, axis=1)
    cv2.circle(image, rng.integers(60, (450, 150)).tolist(), 34, (255, 244, 205), -1, cv2.LINE_AA)
    for layer, share in enumerate(np.linspace(0.3, 1, 5)):
        ridge = np.cumsum(rng.normal(0, 9 - layer, 65))
        ridge += 190 + 62 * layer - ridge.mean()
        outline = np.r_[np.c_[np.arange(65) * 8, ridge], [[SIDE, SIDE], [0, SIDE]]].astype(np.int32)
        color = share * np.array(colors[1 - layer % 2]) + (1 - share) * np.array((190, 205, 225))
        cv2.fillPoly(image, [outline], color.tolist(), cv2.LINE_AA)
        for foot in outline[rng.integers(65, size=4 * layer)]:
            tree = foot + np.array([[-2, 2], [2, 2], [0, -9]]) * (layer + rng.integers(3))
            cv2.fillConvexPoly(image, tree.astype(np.int32), (0.6 * color).tolist(), cv2.LINE_AA)
    return image * (1 + 0.02 * _noise(rng, 64, 128))[..., None]


def _spines(rng: Generator) -> Array:
    """Books' backs, side by side in rows. They are drawn lying down, to write along them."""
    image = _canvas((0, 0, 0))
    thick, tall = SIDE // SPINES_ACROSS, SIDE // SPINES_DOWN
    for y in range(0, SIDE, thick):
        for x in range(0, SIDE, tall):
            color = _palette(rng)[rng.integers(5)]
            ink = 235 if sum(color) < 450 else 40
            image[y : y + thick, x : x + tall] = color
            image[y : y + thick, x + 18 : x + int(rng.integers(21, 40))] = ink
            _write(image, _word(rng, int(rng.integers(5, 11))).upper(), (x + 62, y + 23), 0.7, ink)
    return np.ascontiguousarray(np.rot90(image, -1))


def _pages(rng: Generator) -> Array:
    image = _canvas((244, 240, 228))
    for left in (22, 278):
        _write(image, _word(rng, 7).title(), (left, 60), 1.0, 40)
        for y in range(96, SIDE - 30, 20):
            line = " ".join(_word(rng, int(rng.integers(2, 8))) for _ in range(9))
            _write(image[:, : left + 212], line, (left, y), 0.45, 60)
    image[110:290, 278:490] = cv2.resize(_landscape(rng), (212, 180)).clip(0, 255)
    return image * (1 - 0.3 * np.exp(-np.abs(np.arange(SIDE) - SIDE / 2) / 7))[:, None]


def _keys(rng: Generator) -> Array:
    within = np.arange(SIDE) % 32 < 26
    return np.where(np.outer(within, within), 235.0, 110.0) + 3 * _noise(rng, 16)


def _cartons(rng: Generator) -> Array:
    """Four by four sides of taped and labelled boxes."""
    image = _canvas((196, 158, 112))
    for top in range(0, SIDE, 128):
        for left in range(0, SIDE, 128):
            side = image[top : top + 128, left : left + 128]
            side[: rng.integers(20, 50), 56:72] = 160, 118, 72
            x, y = rng.integers((6, 50), (60, 88)).tolist()
            side[y : y + 34, x : x + 58] = 240
            side[y + 17 : y + 31, x + 5 : x + 53] = 30 + 210 * rng.integers(2, size=(24, 1)).repeat(
                2, 0
            )
            _write(side, str(rng.integers(10**4, 10**5)), (x + 4, y + 13), 0.42, 30)
            mark = _palette(rng)[rng.integers(5)]
            cv2.circle(side, rng.integers(14, (114, 40)).tolist(), 11, mark, -1, cv2.LINE_AA)
            _write(side, _word(rng, 4).upper(), (int(rng.integers(4, 60)), 44), 0.6, 50)
    return image * (1 + 0.02 * _noise(rng, 32))[..., None]


def _facade(rng: Generator) -> Array:
    """Four storeys of four windows."""
    image = cv2.cvtColor(cv2.convertScaleAbs(0.6 * _stone(rng) + 100), cv2.COLOR_GRAY2RGB)
    half, tall = int(rng.integers(20, 42)), int(rng.integers(56, 76))
    for top in range(26, SIDE, 128):
        image[top + 94 : top + 99] = 165
        for x in range(64, SIDE, 128):
            image[top - 4 : top + tall + 6, x - half - 4 : x + half + 4] = 252
            glass = np.array((48, 62, 80)) * rng.uniform(0.6, 1.9)
            image[top : top + tall, x - half : x + half] = glass
            image[top : top + rng.integers(tall * 2 // 3), x - half : x + half] = 205, 198, 180
            image[top : top + tall, x - 1 : x + 2] = 252
    return image


def _signs(rng: Generator) -> Array:
    """Eight boards with a name, one above the other."""
    image = _canvas((0, 0, 0))
    for top in range(0, SIDE, 64):
        color = _palette(rng)[rng.integers(5)]
        image[top : top + 64] = color
        text = f"{_word(rng, int(rng.integers(4, 9))).upper()} {rng.integers(1, 99)}"
        _write(image, text, (int(rng.integers(20, 120)), top + 48), 1.5, 240 * (sum(color) < 450))
    return image


_TEXTURES: dict[str, Callable[[Generator], Array]] = {
    texture.__name__[1:]: texture
    for texture in (
        *(_plaster, _fabric, _wood, _stone, _planks, _bricks, _tiles, _foliage, _rug),
        *(_abstract, _landscape, _spines, _pages, _keys, _cartons, _facade, _signs),
    )
}
