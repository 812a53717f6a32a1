"""Planes, axes and flattening, on surfaces whose true shape is known."""

import numpy as np
import pytest
from sample_maps import add_keyframe, add_splats, facing_wall, wall_frame

from splat_slam_ros.core import se3
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.planes.detection import find_planes
from splat_slam_ros.mapping.planes.flattening import flatten
from splat_slam_ros.mapping.planes.manhattan import find_axes, snapped
from splat_slam_ros.render.layout import LOG_SCALE, PARAMETERS, POSITION, ROTATION

NOISE = 0.004
X, Y, Z = np.eye(3)
# The room's axes are not the map's.
MAP_FROM_ROOM = se3.exp(np.array([0, 0, 0, 0.1, -0.2, 0.5]))[:3, :3]


def turned(direction, about, degrees):
    return se3.exp(np.r_[0, 0, 0, about * np.radians(degrees)])[:3, :3] @ direction


def sheet(centre, along, up, size, noise=NOISE, spacing=0.025):
    """Splats on a rectangle of the room, each a little off it and a little askew."""
    random = np.random.default_rng(0)
    a, b = (grid.reshape(-1, 1) for grid in np.mgrid[: size[0] : spacing, : size[1] : spacing])
    normal, params = np.cross(along, up), np.zeros((len(a), PARAMETERS), np.float32)
    points = centre + (a - size[0] / 2) * along + (b - size[1] / 2) * up
    params[:, POSITION] = (points + random.normal(0, noise, a.shape) * normal) @ MAP_FROM_ROOM.T
    turn = se3.quaternion_from_rotation(MAP_FROM_ROOM @ np.column_stack([along, up, normal]))
    params[:, ROTATION] = turn + random.normal(0, 0.03, (len(a), 4))
    params[:, LOG_SCALE] = np.log(0.6 * spacing)
    return params


def corner():
    return [
        sheet(2 * X, Y, Z, (3, 2)),
        sheet(1.8 * Y, X, Z, (3, 2)),
        sheet(-1.2 * Z, X, Y, (3, 3)),
    ]


def normals_of(params):
    return se3.rotation_from_quaternion(params[:, ROTATION])[..., 2]


def planes_of(parts):
    params = np.concatenate(parts)
    return find_planes(params[:, POSITION], normals_of(params), np.full(len(params), 2.0))


def flattened(parts, manhattan=True):
    atlas = Atlas()
    add_keyframe(atlas, wall_frame(1, facing_wall()), facing_wall())
    rows = [add_splats(atlas, part, 0) for part in parts]
    flatten(atlas, atlas.splats.rows(), manhattan=manhattan)
    return [atlas.splats.params[own, :PARAMETERS] for own in rows]


def heights(params, centre, normal):
    return (params[:, POSITION] @ MAP_FROM_ROOM - centre) @ normal


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("manhattan", [False, True])
def test_noisy_walls_become_flat(manhattan):
    wall, _, floor = flattened(corner(), manhattan)
    assert rms(heights(wall, 2 * X, X)) < NOISE / 3
    assert rms(heights(floor, -1.2 * Z, Z)) < NOISE / 3
    assert np.median(np.abs(normals_of(wall) @ MAP_FROM_ROOM @ X)) > 0.99999


def test_the_axes_are_the_rooms():
    axes = find_axes(planes_of(corner()))
    assert axes.support > 0.99
    assert np.abs(axes.directions @ MAP_FROM_ROOM).max(axis=1) == pytest.approx(1, abs=1e-6)


def test_a_scene_without_right_angles_has_no_axes():
    sides = [turned(X, Z, degrees) for degrees in (0, 50, 110, 160, 215)]
    planes = planes_of([sheet(3 * side, np.cross(Z, side), Z, (1.5, 2)) for side in sides])
    assert len(planes) == 5
    assert find_axes(planes) is None


def test_only_a_plane_that_noise_may_have_turned_snaps():
    askew = [
        sheet(-2 * X, turned(Y, Z, 0.05), Z, (1, 1)),
        sheet(-2 * Y, turned(X, Z, 2), Z, (2, 1)),
    ]
    planes = planes_of(corner() + askew)
    axes = find_axes(planes)
    wide, small = (np.abs(axes.directions @ snapped(p, axes).normal).max() for p in planes[3:])
    assert np.degrees(np.arccos(wide)) == pytest.approx(2, abs=0.1)
    assert small == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("degrees", [2, 10, 30])
def test_a_slanted_wall_is_flattened_and_stays_slanted(degrees):
    up = turned(Z, Y, degrees)
    wall = flattened([*corner(), sheet(-2.4 * X, Y, up, (2, 2))])[-1]
    assert rms(heights(wall, -2.4 * X, np.cross(Y, up))) < NOISE / 3


@pytest.mark.parametrize("thickness", [0.012, 0.03])
def test_a_book_keeps_its_thickness(thickness):
    centre = np.array([0.6, 0, -0.5])
    desk = sheet(centre, X, Y, (1.4, 0.9), noise=0.002, spacing=0.015)
    under = (np.abs(desk[:, POSITION] @ MAP_FROM_ROOM - centre)[:, :2] < (0.11, 0.08)).all(axis=1)
    book = sheet(centre + thickness * Z, X, Y, (0.22, 0.16), noise=0.002, spacing=0.005)
    *_, desk, book = flattened([*corner(), desk[~under], book])
    assert rms(heights(desk, centre, Z)) < 0.001
    assert heights(book, centre, Z).mean() == pytest.approx(thickness, abs=0.001)


def test_a_ball_is_left_alone():
    ball = sheet(0 * X, X, Y, (2, 2))
    directions = np.random.default_rng(0).normal(size=(len(ball), 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ball[:, POSITION] = 0.6 * directions + X
    ball[:, ROTATION] = np.column_stack([1 + directions[:, 2], np.cross(Z, directions)])
    assert np.array_equal(flattened([ball])[0], ball)


def test_the_hinge_shortens_only_what_reaches_far_along_the_short_side():
    parts = corner()
    parts[0][2000, LOG_SCALE] = parts[0][3000, LOG_SCALE][::-1] = np.log((0.02, 0.2))
    parts[0][[2000, 3000], ROTATION] = se3.quaternion_from_rotation(MAP_FROM_ROOM[:, [1, 2, 0]])
    scales = np.exp(flattened(parts)[0][:, LOG_SCALE])
    assert scales[2000] == pytest.approx((0.02, 0.13), rel=0.01)  # half of its excess over 6 cm
    assert scales[3000] == pytest.approx((0.2, 0.02), rel=0.01)
