"""Furniture. Each piece stands centred on x = 0 with its back to y = 0, and faces -y."""

from itertools import pairwise

import numpy as np
from numpy.random import Generator

from splat_slam_ros.synth import ornaments
from splat_slam_ros.synth.ornaments import BLACK, OAK, WALNUT, WHITE, fabric
from splat_slam_ros.synth.shapes import Builder, Paint, Span


def _legs(b: Builder, x: Span, y: Span, height: float, paint: Paint, side: float = 0.045) -> None:
    for left in (x[0], x[1] - side):
        for front in (y[0], y[1] - side):
            b.box((left, left + side), (front, front + side), (0, height), paint)


def sofa(b: Builder, rng: Generator, width: float = 1.8) -> None:
    cloth, half = fabric(rng), width / 2
    _legs(b, (-half + 0.06, half - 0.06), (-0.8, -0.1), 0.12, WALNUT)
    b.box((-half + 0.05, half - 0.05), (-0.83, -0.08), (0.12, 0.3), cloth)
    b.cushion((-half + 0.02, half - 0.02), (-0.22, -0.04), (0.13, 0.8), cloth)
    for left in (-half, half - 0.17):
        b.cushion((left, left + 0.17), (-0.87, -0.05), (0.11, 0.62), cloth)
    joints = np.linspace(-half + 0.17, half - 0.17, round(width / 0.8) + 1)
    for seat in pairwise(joints):
        b.cushion(seat, (-0.88, -0.22), (0.3, 0.46), cloth)
        b.at(0, -0.26, 0.44, tilt=-10).cushion(seat, (-0.15, 0), (0, 0.47), cloth, 0.05)
    for x in (-half + 0.4, half - 0.4)[: len(joints) - 1]:
        pillow = Paint("abstract", (0.9, 0.9, 0.9), 0.7) if x < 0 else fabric(rng)
        leaning = b.at(x, -0.52, 0.46, rng.uniform(-15, 15), -24)
        leaning.cushion((-0.18, 0.18), (-0.06, 0.06), (0, 0.35), pillow, 0.035)


def armchair(b: Builder, rng: Generator) -> None:
    sofa(b, rng, 0.9)


def chair(b: Builder, rng: Generator) -> None:
    _legs(b, (-0.2, 0.2), (-0.42, 0), 0.42, OAK, 0.035)
    b.cushion((-0.22, 0.22), (-0.44, -0.01), (0.42, 0.48), fabric(rng), 0.02)
    back = b.at(0, 0, 0.42, tilt=-8)
    for left in (-0.2, 0.165):
        back.box((left, left + 0.035), (-0.03, 0), (0, 0.46), OAK)
    for z in (0.2, 0.34):
        back.box((-0.165, 0.165), (-0.025, -0.005), (z, z + 0.09), OAK)


def desk(b: Builder, rng: Generator) -> None:
    b.box((-0.8, 0.8), (-0.74, -0.03), (0.71, 0.75), OAK)
    _legs(b, (-0.77, 0.77), (-0.71, -0.06), 0.71, BLACK, 0.04)
    _drawers(b.at(0.49, -0.08, 0.06), 0.42, 0.58, 0.62, 1, WHITE)
    top = b.at(0, 0, 0.75)
    ornaments.computer(top.at(0.12, -0.2, yaw=-6), rng)
    ornaments.open_book(top.at(-0.48, -0.52, yaw=14))
    ornaments.book_pile(top.at(0.62, -0.3), rng)
    ornaments.mug(top.at(0.52, -0.58), rng)
    ornaments.table_lamp(top.at(-0.6, -0.19), rng)
    chair(b.at(0.0, -1.08, yaw=195), rng)


def _drawers(b: Builder, width: float, depth: float, tall: float, count: int, paint: Paint) -> None:
    b.box((-width / 2, width / 2), (-depth, -0.02), (0, tall), paint)
    across, up = width / count, tall / 3
    for x in (np.arange(count) + 0.5) * across - width / 2:
        for z in (np.arange(3) + 0.5) * up:
            wide, high = across / 2 - 0.012, up / 2 - 0.01
            b.box((x - wide, x + wide), (-depth - 0.018, -depth), (z - high, z + high), paint)
            b.box((x - 0.06, x + 0.06), (-depth - 0.04, -depth), (z + 0.02, z + 0.036), BLACK)


def sideboard(b: Builder, rng: Generator) -> None:
    _legs(b, (-0.62, 0.62), (-0.4, -0.05), 0.14, BLACK)
    _drawers(b.at(0, 0, 0.14), 1.35, 0.43, 0.64, 2, (WALNUT, OAK, WHITE)[rng.integers(3)])
    for x, thing in zip(
        rng.permutation([-0.45, 0.0, 0.45]),
        (ornaments.vase, ornaments.book_pile, ornaments.table_lamp),
        strict=True,
    ):
        thing(b.at(x, -0.23, 0.78), rng)
    ornaments.picture(b.at(0, 0, 1.62), rng, 0.95, 0.62)


def bookcase(b: Builder, rng: Generator, width: float = 1.2) -> None:
    half, paint = width / 2, (WHITE, OAK, WALNUT)[rng.integers(3)]
    b.panel((-half, half), -0.03, (0, 1.93), paint)
    for left in (-half - 0.03, half):
        b.box((left, left + 0.03), (-0.33, -0.02), (0, 1.94), paint)
    for shelf, z in enumerate(np.linspace(0.08, 1.93, 6)):
        b.box((-half, half), (-0.32, -0.03), (z - 0.03, z), paint)
        if shelf < 5:
            side = b.at(0, -0.17, z)
            gap = rng.uniform(-half + 0.15, half - 0.15)
            ornaments.book_row(side, rng, (-half, gap - 0.15))
            ornaments.book_row(side, rng, (gap + 0.15, half))
            (ornaments.vase, ornaments.book_pile)[rng.integers(2)](side.at(gap, 0), rng)


def coffee_table(b: Builder, rng: Generator) -> None:
    b.box((-0.5, 0.5), (-0.55, 0), (0.38, 0.42), WALNUT)
    _legs(b, (-0.46, 0.46), (-0.51, -0.04), 0.38, BLACK, 0.03)
    ornaments.book_pile(b.at(-0.25, -0.28, 0.42), rng)
    ornaments.mug(b.at(0.05, -0.38, 0.42), rng)
    ornaments.vase(b.at(0.28, -0.22, 0.42), rng)


def dining_table(b: Builder, rng: Generator) -> None:
    b.box((-0.65, 0.65), (-0.8, -0.05), (0.71, 0.75), WALNUT)
    _legs(b, (-0.6, 0.6), (-0.75, -0.1), 0.71, WALNUT, 0.06)
    ornaments.vase(b.at(0, -0.3, 0.75), rng)
    for x in (-0.3, 0.3):
        chair(b.at(x, -1.05, yaw=180 + rng.uniform(-12, 12)), rng)
        b.at(x, -0.6, 0.75).lathe([(0.07, 0), (0.12, 0.02)], WHITE)
    ornaments.picture(b.at(0, 0, 1.45), rng, 1.0, 0.7)


def bed(b: Builder, rng: Generator) -> None:
    """A single bed, along the wall."""
    b.box((-0.92, 0.92), (-0.95, -0.03), (0, 0.28), OAK)
    b.box((-0.97, -0.92), (-0.96, -0.03), (0, 0.85), OAK)
    b.cushion((-0.9, 0.9), (-0.93, -0.05), (0.26, 0.46), Paint("fabric", metres=0.5))
    b.cushion((-0.4, 0.93), (-0.97, -0.04), (0.29, 0.51), Paint("rug", metres=1.5))
    b.cushion((-0.86, -0.48), (-0.78, -0.2), (0.45, 0.58), fabric(rng), 0.05)
    for x in (-0.4, 0.4):
        ornaments.picture(b.at(x, 0, 1.35), rng, 0.5, 0.65)


def kitchen(b: Builder, rng: Generator) -> None:
    paint = Paint(tint=fabric(rng).tint)
    _drawers(b, 1.7, 0.56, 0.86, 3, paint)
    b.box((-0.87, 0.87), (-0.61, 0), (0.86, 0.9), Paint("stone", (0.5, 0.5, 0.52), 0.8))
    b.panel((-0.87, 0.87), -0.01, (0.9, 1.5), Paint("tiles", metres=1.0))
    _drawers(b.at(0, 0, 1.5), 1.7, 0.32, 0.66, 3, WHITE)
    for x in (-0.6, -0.25, 0.2, 0.6):
        (ornaments.vase, ornaments.mug)[rng.integers(2)](
            b.at(x, rng.uniform(-0.4, -0.15), 0.9), rng
        )


def leaning_panel(b: Builder, rng: Generator) -> None:
    """A large canvas that is square to none of the room's axes."""
    ornaments.picture(b.at(0, -0.45, 0.74, tilt=-16), rng, 0.95, 1.5)


def window(b: Builder, rng: Generator) -> None:
    view = Paint(
        "landscape", variant=int(rng.integers(20, 26)), crop=(0.01, 0.01, 0.99, 0.8), glows=True
    )
    b.panel((-0.7, 0.7), -0.01, (0.98, 2.15), view)
    for x in (-0.7, 0.0, 0.7):
        b.box((x - 0.03, x + 0.03), (-0.05, 0), (0.98, 2.15), WHITE)
    b.box((-0.73, 0.73), (-0.05, 0), (2.15, 2.21), WHITE)
    b.box((-0.78, 0.78), (-0.12, 0), (0.94, 0.98), WHITE)
    b.box((-1.12, 1.12), (-0.11, -0.09), (2.3, 2.32), BLACK)
    cloth = fabric(rng)
    for x in np.r_[-1.05:-0.75:0.085, 0.8:1.1:0.085]:
        b.at(x, -0.1).lathe([(0.055, 0.25), (0.045, 2.3)], cloth, 6)
    for x in np.arange(-0.5, 0.5, 0.1):
        b.box((x, x + 0.075), (-0.1, -0.03), (0.18, 0.76), WHITE)
    b.at(0, -0.45, 1.65).lamp((0.55, 0.6, 0.68), 2.2, 0.35)


def closed_door(b: Builder) -> None:
    b.box((-0.5, 0.5), (-0.03, 0), (0, 2.05), WHITE)
    for z in ((0.2, 0.9), (1.1, 1.85)):
        for x in ((-0.38, -0.06), (0.06, 0.38)):
            b.panel(x, -0.032, z, Paint(tint=(0.88, 0.87, 0.85)))
    b.box((0.32, 0.45), (-0.09, -0.03), (0.99, 1.015), BLACK)
