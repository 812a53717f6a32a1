"""The report's view from above."""

import numpy as np
import pytest
from sample_maps import wall_map, wall_splats

from splat_slam_ros.core import se3
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.io.report.overview import from_above, measured_splats
from splat_slam_ros.render.layout import PARAMETERS, POSITION, ROTATION


@pytest.mark.parametrize("heading", [0.0, 0.5, -2.0])
def test_a_wall_runs_across_the_picture_and_nothing_is_mirrored(heading):
    turn = se3.exp(np.array([0, 0, 0, 0, 0, heading]))
    splats = wall_splats()[:, :PARAMETERS].copy()
    splats[:, POSITION] = se3.transform_points(turn, splats[:, POSITION] * (1, 3, 1))
    quaternion = se3.quaternion_from_rotation(turn[:3, :3])
    splats[:, ROTATION] = se3.quaternion_product(quaternion, splats[:, ROTATION])
    _, project = from_above(MapRenderer(wall_map()), splats, np.zeros((1, 3)))
    origin, ahead, left = project(se3.transform_points(turn, np.eye(3, k=-1)))
    along = left - origin
    assert abs(along[1]) < 0.01 * abs(along[0])
    assert np.linalg.det([ahead - origin, along]) < 0  # an image's y points down


def test_inferred_splats_are_left_out():
    atlas = wall_map()
    count = len(measured_splats(atlas))
    atlas.splats.state["inferred"][atlas.splats.rows(list(atlas.splats.blocks))[:7]] = 1
    assert len(measured_splats(atlas)) == count - 7
