"""Small things that stand on the origin, or hang on the wall y = 0, and the common paints."""

import numpy as np
from numpy.random import Generator

from splat_slam_ros.synth.shapes import Builder, Color, Paint, Span
from splat_slam_ros.synth.textures import SPINES_ACROSS, SPINES_DOWN

OAK = Paint("wood", (0.95, 0.76, 0.54), 0.9)
WALNUT = Paint("wood", (0.58, 0.4, 0.28), 0.9)
WHITE = Paint(tint=(0.98, 0.97, 0.95))
BLACK = Paint(tint=(0.15, 0.15, 0.17))
WHOLE = (0.002, 0.002, 0.998, 0.998)

_SHADE = Paint("fabric", (1.15, 1.04, 0.82), 0.4, glows=True)
_COLORS = (
    (0.24, 0.46, 0.52),
    (0.86, 0.63, 0.24),
    (0.76, 0.38, 0.28),
    (0.46, 0.58, 0.45),
    (0.3, 0.37, 0.56),
    (0.78, 0.74, 0.66),
)
_PICTURES = 14  # of each kind; the texture atlas has room for about sixty textures


def color(rng: Generator) -> Color:
    return _COLORS[rng.integers(len(_COLORS))]


def fabric(rng: Generator) -> Paint:
    return Paint("fabric", color(rng), 0.8)


def picture(b: Builder, rng: Generator, width: float, height: float) -> None:
    x, z = width / 2, height / 2
    b.box((-x, x), (-0.03, 0), (-z, z), (BLACK, OAK)[rng.integers(2)])
    b.panel((-x + 0.025, x - 0.025), -0.031, (-z + 0.025, z - 0.025), WHITE)
    zoom = rng.uniform(0.55, 0.98)
    across, down = zoom * min(1, width / height), zoom * min(1, height / width)
    left, top = rng.uniform(0.005, 0.995 - across), rng.uniform(0.005, 0.995 - down)
    art = Paint(
        "abstract" if rng.random() < 0.65 else "landscape",
        variant=int(rng.integers(_PICTURES)),
        crop=(left, top, left + across, top + down),
    )
    b.panel((-x + 0.065, x - 0.065), -0.032, (-z + 0.065, z - 0.065), art)


def sign(b: Builder, rng: Generator, width: float, height: float) -> None:
    top = rng.integers(8) / 8
    crop = (0.01, top + 0.004, 0.99, top + 0.121)
    paint = Paint("signs", variant=int(rng.integers(6)), crop=crop)
    b.panel((-width / 2, width / 2), 0, (0, height), paint)


def book_row(b: Builder, rng: Generator, x: Span) -> None:
    """Sets of two to four volumes, each set one solid."""
    left = x[0]
    while True:
        count = int(rng.integers(2, 5))
        right = left + count * rng.uniform(0.028, 0.042)
        if right > x[1]:
            return
        height, front = rng.uniform(0.19, 0.3), rng.uniform(-0.13, -0.08)
        first, row = rng.integers(SPINES_ACROSS - count + 1), rng.integers(SPINES_DOWN)
        crop = (
            first / SPINES_ACROSS,
            (row + 0.01) / SPINES_DOWN,
            (first + count) / SPINES_ACROSS,
            (row + 0.99) / SPINES_DOWN,
        )
        b.box((left, right), (front, 0.1), (0, height), Paint(tint=color(rng)))
        spines = Paint("spines", variant=int(rng.integers(2)), crop=crop)
        b.panel((left, right), front - 0.001, (0, height), spines)
        left = right + 0.003


def book_pile(b: Builder, rng: Generator) -> None:
    for level in range(rng.integers(2, 5)):
        book = b.at(0, 0, 0.034 * level, rng.uniform(-14, 14))
        book.box((-0.11, 0.11), (-0.08, 0.08), (0, 0.033), Paint(tint=color(rng)))
        book.box((-0.111, 0.111), (-0.07, 0.081), (0.005, 0.028), WHITE)
    book.sheet((-0.09, 0.09), (-0.06, 0.06), 0.034, Paint("abstract", crop=(0.2, 0.3, 0.8, 0.7)))


def open_book(b: Builder) -> None:
    b.box((-0.2, 0.2), (-0.14, 0.14), (0, 0.008), Paint(tint=(0.6, 0.16, 0.14)))
    b.box((-0.19, 0.19), (-0.13, 0.13), (0.008, 0.028), WHITE)
    b.sheet((-0.19, 0.19), (-0.13, 0.13), 0.029, Paint("pages", crop=WHOLE))


def computer(b: Builder, rng: Generator) -> None:
    b.box((-0.11, 0.11), (-0.08, 0.08), (0, 0.012), BLACK)
    b.box((-0.025, 0.025), (0.02, 0.04), (0, 0.2), BLACK)
    b.box((-0.29, 0.29), (-0.005, 0.02), (0.11, 0.46), BLACK)
    variant = int(rng.integers(_PICTURES))
    screen = Paint("landscape", (0.85, 0.85, 0.9), 1, variant, (0.01, 0.1, 0.99, 0.7), glows=True)
    b.panel((-0.275, 0.275), -0.006, (0.13, 0.445), screen)
    b.box((-0.2, 0.2), (-0.38, -0.25), (0, 0.015), Paint("keys", (0.9, 0.9, 0.92), 0.4))


def mug(b: Builder, rng: Generator) -> None:
    paint = Paint(tint=color(rng))
    b.lathe([(0.036, 0), (0.043, 0.095)], paint, 10)
    b.lathe([(0.036, 0.09), (0.036, 0.096)], Paint(tint=(0.25, 0.15, 0.1)), 10)
    b.box((0.035, 0.068), (-0.006, 0.006), (0.025, 0.075), paint)


def vase(b: Builder, rng: Generator) -> None:
    profile = np.array([(0.04, 0), (0.075, 0.07), (0.068, 0.14), (0.025, 0.21), (0.032, 0.26)])
    b.lathe((profile * rng.uniform(0.75, 1.15, 2)).tolist(), Paint("stone", color(rng), 0.5), 10)


def table_lamp(b: Builder, rng: Generator) -> None:
    b.lathe([(0.05, 0), (0.07, 0.08), (0.015, 0.2), (0.012, 0.26)], Paint(tint=color(rng)), 10)
    b.lathe([(0.14, 0.26), (0.09, 0.44)], _SHADE, 14)


def floor_lamp(b: Builder) -> None:
    b.lathe([(0.15, 0), (0.14, 0.025)], BLACK)
    b.lathe([(0.014, 0), (0.014, 1.35)], BLACK, 6)
    b.lathe([(0.21, 1.35), (0.14, 1.65)], _SHADE, 16)


def ceiling_lamp(b: Builder) -> None:
    b.lathe([(0.14, -0.1), (0.24, -0.05), (0.24, 0)], _SHADE, 16)
    b.at(0, 0, -0.45).lamp((0.85, 0.78, 0.66), 2.4, 0.3)


def plant(b: Builder, rng: Generator) -> None:
    b.lathe([(0.13, 0), (0.18, 0.34)], Paint("stone", (0.9, 0.56, 0.42), 0.6))
    b.lathe([(0.16, 0.33), (0.16, 0.342)], Paint("foliage", (0.3, 0.22, 0.16), 0.4))
    b.lathe([(0.016, 0.34), (0.008, 1.2)], WALNUT, 4)
    blade = np.array([[0, 0, 0], [0.075, 0.2, 0], [0, 0.38, 0], [-0.075, 0.2, 0]])
    for index, z in enumerate(np.linspace(0.5, 1.2, 26)):
        green = rng.uniform(0.75, 1.25)
        leaf = b.at(0, 0, z, 137.5 * index, rng.uniform(10, 40) + index)
        paint = Paint("wood", (0.27 * green, 0.52 * green, 0.25 * green), 0.4)
        leaf.faces(np.stack([blade, blade[::-1]]), paint)


def rug(b: Builder, width: float, depth: float, variant: int) -> None:
    x, y = (-width / 2, width / 2), (-depth / 2, depth / 2)
    b.box(x, y, (0, 0.008), Paint("rug", variant=variant, crop=WHOLE))
