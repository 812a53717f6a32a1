from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io.export.map_server import write_map_server
from splat_slam_ros.navigation.grid import Grid

GRID = Grid(np.array([[0, 100, -1], [-1, 0, 0]], np.int8), 0.05, (-1.25, 0.4))


@pytest.mark.parametrize("name", ["map.yaml", "floor #2: west.v1.yaml"])
def test_map_servers_rules_give_the_grid_back(tmp_path, name):
    write_map_server(GRID, tmp_path / name)
    description = yaml.safe_load((tmp_path / name).read_text())
    darkness = 1 - cv2.imread(str(tmp_path / description["image"]), 0)[::-1] / np.float32(255)
    cells = np.where(darkness >= description["occupied_thresh"], 100, -1)
    cells[darkness <= description["free_thresh"]] = 0
    assert np.array_equal(cells, GRID.cells)
    assert description["origin"] == [-1.25, 0.4, 0.0] and description["resolution"] == 0.05
    assert description["negate"] == 0 and len(list(tmp_path.iterdir())) == 2


def test_a_missing_folder_is_reported(tmp_path):
    with pytest.raises(InputError, match="Cannot write"):
        write_map_server(GRID, tmp_path / "missing" / "map.yaml")


@pytest.mark.parametrize("costmap", ["local_costmap", "global_costmap"])
def test_the_nav2_example_leaves_no_height_limit_at_its_default(costmap):
    example = yaml.safe_load((Path(__file__).parents[2] / "config" / "nav2.yaml").read_text())
    layer = example[costmap][costmap]["ros__parameters"]["obstacle_layer"]
    sources = [layer[name] for name in layer["observation_sources"].split()]
    for limits in (layer, *sources):
        # Nav2 refuses an integer where it declared a double.
        low, high = limits["min_obstacle_height"], limits["max_obstacle_height"]
        assert isinstance(low, float) and isinstance(high, float) and low < -10 < 10 < high
    marking = {source["topic"]: source["marking"] for source in sources}
    assert marking == {"/splat_slam/obstacles": True, "/splat_slam/ground": False}
