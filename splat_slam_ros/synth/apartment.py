"""Six furnished rooms in two rows, with a door between every two neighbours."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.synth import furniture, ornaments, paths, rooms
from splat_slam_ros.synth.lighting import Atmosphere
from splat_slam_ros.synth.shapes import Builder, Paint, Solid
from splat_slam_ros.synth.world import Mover, World

_PITCH = np.array([rooms.WIDTH, rooms.DEPTH]) + rooms.WALL
_COLUMNS, _ROWS = 3, 2
_STEPS = {"north": (0, 1), "west": (-1, 0), "south": (0, -1), "east": (1, 0)}
_ATMOSPHERE = Atmosphere(texel=0.09)

# The rooms in the order of the walk: round the western four, the eastern four, then all six.
_TOUR = (
    *((0, 0), (1, 0), (1, 1), (0, 1), (0, 0), (1, 0), (2, 0), (2, 1)),
    *((1, 1), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)),
)
# For each room: the pieces left and right on its north wall, then on its south wall.
_PIECES = (
    (furniture.bookcase, furniture.sofa, furniture.sideboard, furniture.desk),
    (furniture.kitchen, furniture.dining_table, furniture.sideboard, furniture.kitchen),
    (furniture.desk, furniture.bookcase, furniture.bed, furniture.leaning_panel),
    (furniture.bed, furniture.sideboard, furniture.armchair, furniture.bookcase),
    (furniture.sofa, furniture.bookcase, furniture.leaning_panel, furniture.dining_table),
    (furniture.sideboard, furniture.desk, furniture.bookcase, furniture.sofa),
)
_WALL_TINTS = (
    *((0.7, 0.8, 0.78), (0.96, 0.88, 0.66), (0.72, 0.78, 0.9)),
    *((0.93, 0.76, 0.7), (0.8, 0.85, 0.7), (0.84, 0.8, 0.86)),
)
_FLOORS = (
    rooms.PLANKS,
    Paint("tiles", (0.86, 0.84, 0.8), 2.6),
    Paint("planks", (0.62, 0.45, 0.33), 2.0, variant=1),
)


# Spans of x, y and z. The stairwell is in the second room, across the way between its west and
# east doors; its steps lead down to the east. The box stands in the middle of the room north of it.
STAIRWELL = ((4.3, 6.54), (-0.9, 0.1), (-1.53, 0.0))
BLACK_BOX = ((5.11, 5.61), (4.51, 5.01), (0.0, 0.45))
_STAIRWELL_ROOM, _STAIRS = 1, 8


def doors() -> Array:
    """(7, 2): the middle of each doorway."""
    across = [(column + 0.5, row) for column in range(_COLUMNS - 1) for row in range(_ROWS)]
    return np.array(across + [(column, 0.5) for column in range(_COLUMNS)]) * _PITCH


def build(
    seed: int, clear_corner: bool = False, *, stairwell: bool = False, black_box: bool = False
) -> Builder:
    """The first room is centred on the origin. `clear_corner` empties its south-east corner."""
    builder = Builder()
    for index, pieces in enumerate(_PIECES):
        rng = np.random.default_rng([seed, index])
        row, column = divmod(index, _COLUMNS)
        room = builder.at(column * _PITCH[0], row * _PITCH[1])
        open_sides = [
            side
            for side, (right, up) in _STEPS.items()
            if 0 <= column + right < _COLUMNS and 0 <= row + up < _ROWS
        ]
        tinted = Paint(tint=_WALL_TINTS[index])
        first, has_stairs = len(builder.solids), stairwell and index == _STAIRWELL_ROOM
        rooms.shell(room, _FLOORS[(index + row) % 3], {"west": tinted, "east": tinted}, open_sides)
        if has_stairs:
            _cut_stairwell(builder, builder.solids.pop(first))
        else:
            ornaments.rug(room.at(0, 0, yaw=rng.uniform(-8, 8)), 2.2, 1.5, index)
        places = [(side, x) for side in ("north", "south") for x in (-1.58, 1.58)]
        for (side, x), piece in zip(places, pieces, strict=True):
            if side == "north" or not (has_stairs or (clear_corner and index == 0 and x < 0)):
                piece(rooms.wall(room, side).at(x, 0), rng)
                if piece in (furniture.sofa, furniture.armchair, furniture.desk):
                    ornaments.picture(rooms.wall(room, side).at(x, 0, 1.6), rng, 0.9, 0.6)
        for side in _STEPS:
            _decorate(rooms.wall(room, side), rng, side in ("west", "east"), side in open_sides)
    if black_box:
        builder.box(*BLACK_BOX, Paint(tint=(0.04, 0.04, 0.04)))
    return builder


def _cut_stairwell(builder: Builder, floor: Solid) -> None:
    """Lays the floor again round the opening, which has no railing."""
    (west, south, _), (east, north, _) = floor.corners[0].min(0), floor.corners[0].max(0)
    x, y, (bottom, _) = STAIRWELL
    for span in ((south, y[0]), (y[1], north)):
        builder.box((west, east), span, (bottom, 0), floor.paint)
    for span in ((west, x[0]), (x[1], east)):
        builder.box(span, y, (bottom, 0), floor.paint)
    edges = np.linspace(*x, _STAIRS + 1)
    for step, span in enumerate(pairwise(edges), 1):
        builder.box(span, y, (bottom, bottom * step / (_STAIRS + 1)), ornaments.OAK)


def _decorate(wall: Builder, rng: Generator, is_short: bool, has_door: bool) -> None:
    if is_short and has_door:
        for x in (-1.1, 1.1):
            ornaments.picture(
                wall.at(x * rng.uniform(0.95, 1.2), 0, rng.uniform(1.1, 1.5)),
                rng,
                *rng.uniform(0.5, 0.85, 2),
            )
    elif is_short:
        furniture.window(wall, rng)
        ornaments.plant(wall.at(rng.uniform(-0.6, 0.6), -0.5), rng)
    elif not has_door:
        ornaments.picture(wall.at(0, 0, 1.35), rng, 0.7, 1.0)
        ornaments.floor_lamp(wall.at(0.45, -0.3))


def light(builder: Builder, seed: int, movers: Sequence[Mover] = ()) -> World:
    return World(builder, seed, _ATMOSPHERE, movers)


@lru_cache(maxsize=1)
def apartment_world(seed: int) -> World:
    return light(build(seed), seed)


def tour(speed: float, turn_rate: float) -> paths.Route:
    """Starts in the first room, heading east for its door."""
    corners = np.array(_TOUR) * _PITCH
    corners = np.r_[[(0.2, 0.0)], corners[1:], [(0.0, 2.0), (-0.1, 1.3), (-1.3, 0.9), (-1.3, 0.0)]]
    return paths.drive(corners, 0.9, speed, turn_rate)


def apartment_route() -> paths.Route:
    return paths.on_foot(tour(speed=1.05, turn_rate=60))
