"""What painting with photos must give, on any back end. It needs no torch."""

from dataclasses import replace

import numpy as np
import pytest

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.render.photo import Finish, Hits, Layer, Photo

CAMERA = Camera(37, 23, 40.0, 40.0, 18.0, 11.0)
SIZE = (23, 37)
WALL = Hits(pixel_rays(CAMERA), np.full(SIZE, 2, np.float32), np.zeros((*SIZE, 3), np.float32))
GREY = np.full((*SIZE, 3), 0.5, np.float32)


def photo(color=None, depth=2.0):
    rgba = np.random.default_rng(0).integers(0, 240, (*SIZE, 4), np.uint8)
    rgba[..., 3] = 255
    if color is not None:
        rgba[..., :3] = color
    return Photo(CAMERA, rgba, np.full(SIZE, depth, np.float32))


def aside(metres):
    return se3.exp(np.array([metres, 0, 0, 0, 0, 0]))


def random_job():
    random = np.random.default_rng(1)

    def floats(low, high, *channels):
        return random.uniform(low, high, (*SIZE, *channels)).astype(np.float32)

    def layer():
        rgba = random.integers(100, 256, (*SIZE, 4), np.uint8)
        return Layer(
            Photo(CAMERA, rgba, floats(1.6, 2.4) * (floats(0, 1) > 0.2)),
            se3.exp(random.normal(0, 0.1, 6)),
            tuple(random.uniform(0.5, 1.5, 3)),
            tuple(random.uniform(-0.1, 0.1, 3)),
            *random.uniform(0.2, 1, 3),
        )

    hits = Hits(WALL.rays, floats(1.8, 2.2) * (floats(0, 1) > 0.1), floats(-0.5, 0.5, 3))
    job = floats(0, 1, 3), hits, [layer() for _ in range(4)], (0.1, -0.2, 0.3)
    return *job, Finish((0.9, 1.1, 1.3), floats(0, 1) ** 0.3, 0.5, 1.4, -0.2, clip=True)


def a_photo_lands_where_the_depth_puts_it(renderer):
    # 0.25 m at a depth of 2 m is five pixels.
    color, cover = renderer.paint(GREY, WALL, [Layer(photo(), aside(0.25))])
    np.testing.assert_allclose(color[:, :-5], photo().rgba[:, 5:, :3] / 255, atol=2e-3)
    assert (
        (color[:, -5:] == 0.5).all() and (cover[:, -5:] == 0).all() and cover[:, :-5].min() > 0.99
    )


def the_nearest_viewpoint_wins(renderer):
    layers = [Layer(photo(0), aside(0.4)), Layer(photo(200), aside(0.02))]
    assert renderer.paint(GREY, WALL, layers)[0][11, 10] == pytest.approx(200 / 255, abs=0.01)


def what_hid_the_surface_is_not_painted_on_it(renderer):
    color, cover = renderer.paint(GREY, WALL, [Layer(photo(0, depth=1.0), aside(0.25))])
    assert (color == 0.5).all() and not cover.any()


def a_clipped_photo_gives_way(renderer):
    layers = [Layer(photo(255), np.eye(4), clipped_weight=0.0), Layer(photo(100), np.eye(4))]
    np.testing.assert_allclose(renderer.paint(GREY, WALL, layers)[0], 100 / 255, atol=1e-3)


def wild_depths_read_nothing_outside_the_photo(renderer):
    depth = np.resize(np.float32([np.nan, np.inf, -1, 1e30, 0, 2]), SIZE)
    _, cover = renderer.paint(GREY, replace(WALL, depth=depth), [Layer(photo(), np.eye(4))])
    assert (cover[depth == 2] > 0.99).all() and not cover[depth <= 0].any()


def a_photo_of_another_size_is_refused(renderer):
    with pytest.raises(ValueError):
        renderer.paint(
            GREY, WALL, [Layer(replace(photo(), camera=CAMERA.resized(40, 23)), np.eye(4))]
        )
    with pytest.raises(ValueError):
        renderer.paint(GREY, WALL, [Layer(photo(), np.eye(4))] * 9)


CHECKS = (
    a_photo_lands_where_the_depth_puts_it,
    the_nearest_viewpoint_wins,
    what_hid_the_surface_is_not_painted_on_it,
    a_clipped_photo_gives_way,
    wild_depths_read_nothing_outside_the_photo,
    a_photo_of_another_size_is_refused,
)
