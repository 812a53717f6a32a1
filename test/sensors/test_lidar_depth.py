import numpy as np
import pytest
from lidar_worlds import street

from splat_slam_ros import Config
from splat_slam_ros.sensors.lidar.depth import LidarViewMaker, filled_depth


def sampled(depth, rows, columns):
    y, x = np.mgrid[: depth.shape[0] : rows, : depth.shape[1] : columns].reshape(2, -1)
    hit = depth[y, x] > 0
    return np.c_[x, y][hit], depth[y, x][hit], np.ones(depth.shape, bool)


@pytest.mark.parametrize("rows", [5, 16, 32])
def test_a_slanted_plane_is_filled_exactly(rows):
    y, x = np.mgrid[:97, :120]
    plane = 1 / (0.05 + 0.002 * y + 0.0005 * x)
    filled, measured = filled_depth(*sampled(plane, rows, 3))
    np.testing.assert_allclose(filled[10:-10, 2:-4], plane[10:-10, 2:-4], rtol=1e-3)
    assert measured[::rows, ::3].mean() > 0.95
    assert not measured[1].any()


def test_nothing_is_invented_across_an_edge_or_above_the_beams():
    step = np.full((90, 120), 10.0)
    step[:, 60:], step[:30] = 20.0, 0
    filled, _ = filled_depth(*sampled(step, 5, 3))
    assert not filled[:25].any()
    assert set(np.unique(filled.round(2))) == {0, 10, 20}
    assert filled[30:85].all()


def test_a_point_seen_through_a_nearer_surface_is_dropped():
    pixels, depths, valid = sampled(np.full((60, 60), 10.0), 5, 3)
    filled, measured = filled_depth(np.r_[pixels, [[31, 32]]], np.r_[depths, 30.0], valid)
    assert filled[32, 31] == pytest.approx(10) and not measured[32, 31]


@pytest.mark.parametrize("columns", [30, 60])
def test_the_robots_body_gets_no_depth(columns):
    pixels, depths, valid = sampled(np.full((60, 60), 10.0), 5, 3)
    valid[:, :columns] = False
    filled, measured = filled_depth(pixels, depths, valid)
    assert np.array_equal(filled[:55] > 0, valid[:55]) and not measured[~valid].any()


def test_the_street_is_filled_close_to_its_true_depth():
    view = LidarViewMaker(Config().input)(street()[50])
    exact = street().world.view(view.camera, street().poses[50]).depth
    assert np.mean(view.depth[75:] > 0) > 0.9
    errors = np.abs(view.depth / exact.clip(1) - 1)[view.depth > 0]
    assert np.median(errors) < 0.002 and np.mean(errors > 0.1) < 0.05


def test_no_points_give_no_depth():
    assert not filled_depth(*sampled(np.zeros((20, 30)), 1, 1))[0].any()
