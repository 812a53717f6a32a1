"""A room's shell, the furnished study, and the two scenes made of it: `room` and `twins`."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from splat_slam_ros.synth import furniture, ornaments, paths
from splat_slam_ros.synth.lighting import Atmosphere
from splat_slam_ros.synth.ornaments import WHITE
from splat_slam_ros.synth.shapes import Builder, Paint
from splat_slam_ros.synth.world import World

WIDTH, DEPTH, HEIGHT = 5.2, 4.6, 2.6
WALL = 0.16  # thickness
DOOR_WIDTH, DOOR_HEIGHT = 1.0, 2.05
PLANKS = Paint("planks", (0.9, 0.72, 0.52), 2.0)
CREAM = Paint(tint=(0.96, 0.93, 0.87))
_YAWS = {"north": 0, "west": 90, "south": 180, "east": 270}
_HALL = 1.8
_TWIN_OFFSET = WIDTH + WALL

# x, y, z, yaw, pitch: the desk, the bookcase, the sofa, the sideboard, the door.
_STUDY_STOPS = np.array(
    [
        (0.35, -0.35, 1.45, 84, -15),
        (0.35, 0.35, 1.35, 132, -16),
        (0.35, 0.55, 1.45, 186, -21),
        (-0.1, 0.6, 1.55, 232, -20),
        (-0.45, 0.2, 1.45, 290, -15),
        (-0.3, -0.4, 1.35, 345, -13),
        (0.0, -0.75, 1.45, 44, -14),
    ]
)


def wall(room: Builder, side: str, width: float = WIDTH, depth: float = DEPTH) -> Builder:
    """The foot of a wall's middle, with the room towards -y. A room is centred on its origin."""
    return room.at(0, 0, yaw=_YAWS[side]).at(0, (width if side in ("west", "east") else depth) / 2)


def build_wall(b: Builder, length: float, paint: Paint, doors: Collection[float] = ()) -> None:
    """A wall's inner face, with doorways that reach half-way through it."""
    half = DOOR_WIDTH / 2
    ends = [-length / 2, *(x + side for x in sorted(doors) for side in (-half, half)), length / 2]
    for span in zip(ends[::2], ends[1::2], strict=True):
        b.panel(span, 0, (0, HEIGHT), paint)
        b.box(span, (-0.015, 0), (0, 0.09), WHITE)
    for x in doors:
        b.panel((x - half, x + half), 0, (DOOR_HEIGHT, HEIGHT), paint)
        b.sheet((x - half, x + half), (0, WALL / 2), 0, ornaments.OAK)
        for left in (x - half - 0.07, x + half):
            b.box((left, left + 0.07), (-0.025, WALL / 2), (0, DOOR_HEIGHT), WHITE)
        lintel = (DOOR_HEIGHT, DOOR_HEIGHT + 0.07)
        b.box((x - half - 0.07, x + half + 0.07), (-0.025, WALL / 2), lintel, WHITE)


def shell(room: Builder, floor: Paint, walls: dict[str, Paint], doors: Collection[str]) -> None:
    x, y = (-WIDTH / 2, WIDTH / 2), (-DEPTH / 2, DEPTH / 2)
    room.sheet(x, y, 0, floor)
    room.sheet(x, y, HEIGHT, WHITE, from_below=True)
    ornaments.ceiling_lamp(room.at(0, 0, HEIGHT))
    for side in _YAWS:
        length = DEPTH if side in ("west", "east") else WIDTH
        build_wall(wall(room, side), length, walls.get(side, CREAM), [0] if side in doors else [])


def _study(room: Builder, rng: Generator, door_open: bool) -> None:
    paints = {
        "west": Paint(tint=(0.62, 0.73, 0.72)),
        "east": Paint("bricks", (0.86, 0.58, 0.47), 2.0),
    }
    shell(room, PLANKS, paints, ["south"] if door_open else [])
    north, west, south, east = (wall(room, side) for side in _YAWS)
    furniture.window(north.at(0.75, 0), rng)
    furniture.desk(north.at(0.75, -0.14), rng)
    furniture.bookcase(north.at(-1.25, 0), rng, 1.4)
    ornaments.plant(north.at(2.15, -0.45), rng)
    furniture.sofa(west.at(-0.1, 0), rng, 2.1)
    furniture.coffee_table(west.at(-0.1, -1.2, 0.008), rng)
    ornaments.rug(west.at(-0.1, -1.85), 2.4, 1.8, 0)
    ornaments.floor_lamp(west.at(1.3, -0.35))
    ornaments.plant(west.at(-1.7, -0.45), rng)
    for x, width, height in ((-0.8, 0.5, 0.65), (-0.05, 0.8, 0.65), (0.65, 0.42, 0.5)):
        ornaments.picture(west.at(x, 0, 1.45), rng, width, height)
    furniture.leaning_panel(south.at(1.25, -0.12, yaw=-12), rng)
    furniture.bookcase(south.at(-1.1, 0), rng, 0.7)
    furniture.armchair(east.at(1.75, -0.35, yaw=-35), rng)
    furniture.sideboard(east.at(-0.35, 0), rng)
    if not door_open:
        furniture.closed_door(south)


@lru_cache(maxsize=2)
def room_world(seed: int) -> World:
    builder = Builder()
    _study(builder, np.random.default_rng(seed), door_open=False)
    return World(builder, seed, Atmosphere())


def room_route() -> paths.Route:
    return paths.look_around(_STUDY_STOPS, speed=1.0, turn_rate=44)


@lru_cache(maxsize=1)
def twins_world(seed: int) -> World:
    """Two studies off one hall. They differ in one picture, one chair and a pile of books."""
    builder, rng = Builder(), np.random.default_rng([seed, 2])
    for x in (0.0, _TWIN_OFFSET):
        room = builder.at(x, 0)
        _study(room, np.random.default_rng(seed), door_open=True)
        ornaments.picture(wall(room, "east").at(1.1, 0, 1.5), rng, 0.5, 0.6)
    furniture.chair(builder.at(_TWIN_OFFSET + 2.4, 1.3, yaw=-80), rng)
    ornaments.book_pile(builder.at(_TWIN_OFFSET - 1.9, -1.5), rng)
    _hall(builder.at(_TWIN_OFFSET / 2, -DEPTH / 2 - WALL - _HALL / 2), rng)
    return World(builder, seed, Atmosphere())


def _hall(hall: Builder, rng: Generator) -> None:
    length, paint = _TWIN_OFFSET + 3, Paint(tint=(0.93, 0.85, 0.7))
    x, y = (-length / 2, length / 2), (-_HALL / 2, _HALL / 2)
    hall.sheet(x, y, 0, Paint("tiles", (0.85, 0.82, 0.78), 2.4))
    hall.sheet(x, y, HEIGHT, WHITE, from_below=True)
    north, west, south, east = (wall(hall, side, length, _HALL) for side in _YAWS)
    build_wall(north, length, paint, (-_TWIN_OFFSET / 2, _TWIN_OFFSET / 2))
    build_wall(south, length, paint)
    for end, piece in ((west, furniture.sideboard), (east, furniture.bookcase)):
        build_wall(end, _HALL, paint)
        piece(end, rng)
    for along in (-2.7, -1.2, 0.1, 1.4, 2.7):
        ornaments.picture(south.at(along, 0, rng.uniform(1.1, 1.4)), rng, 0.8, 0.9)
    for along in (-1.2, 0.2, 1.3):
        ornaments.picture(north.at(along, 0, 1.3), rng, 0.6, 0.8)
    for along in (-2.0, 2.0):
        ornaments.ceiling_lamp(hall.at(along, 0, HEIGHT))
        ornaments.rug(hall.at(along, 0), 2.6, 1.0, 1 + (along > 0))


def twins_route() -> paths.Route:
    """Half-way round the first room, the same views of the second, and back to the first."""
    hall, far = -DEPTH / 2 - WALL - _HALL / 2, _TWIN_OFFSET
    twin = _STUDY_STOPS + np.array([far, 0, 0, 0, 0])

    def walk(*stops: tuple[float, float, float]) -> list[tuple[float, ...]]:
        return [(x, y, 1.45, yaw, -16) for x, y, yaw in stops]

    out = walk(
        (0, -1.2, 272), (0, -2.3, 290), (0.1, hall, 345), (1.5, hall, 0), (far - 1.5, hall, 5)
    )
    enter = walk((far - 0.1, hall, 40), (far, -2.3, 80), (far, -1.2, 85))
    leave = walk((far, -1.2, 268), (far, -2.3, 250), (far - 0.1, hall, 195), (far - 1.5, hall, 180))
    back = walk((1.5, hall, 175), (0.1, hall, 140), (0, -2.3, 95), (0, -1.2, 60))
    stops = np.concatenate([_STUDY_STOPS[:4], out, enter, twin[:4], leave, back])
    return paths.look_around(stops, speed=1.0, turn_rate=50)
