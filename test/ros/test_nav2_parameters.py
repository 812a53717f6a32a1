from pathlib import Path

import pytest

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.bringup import Bringup
from splat_slam_ros.ros.nav2 import fitted, read_parameters

SHIPPED = read_parameters(Path(__file__).resolve().parents[2] / "config" / "nav2.yaml")


def values(tree, key):
    for name, value in tree.items():
        yield from values(value, key) if isinstance(value, dict) else [value] * (name == key)


def test_every_node_has_the_key_that_humble_needs_to_follow_a_clock():
    assert len(list(values(SHIPPED, "use_sim_time"))) == len(SHIPPED)


def test_the_file_is_fitted_to_a_robots_namespace_frame_and_clock():
    bringup = Bringup(namespace="/r1/splat_slam", use_sim_time=True)
    tree = fitted(SHIPPED, bringup, {"robot_radius": 0.3})["/r1"]
    assert set(values(tree, "odom_topic")) == {"/r1/splat_slam/odom"}
    assert set(values(tree, "topic")) == {
        f"/r1/splat_slam/{n}" for n in ("scan", "obstacles", "ground")
    }
    assert list(values(tree, "robot_radius")) == [0.3, 0.3] and all(values(tree, "use_sim_time"))


def test_humble_gets_its_own_names_for_plugins():
    plugins = set(values(fitted(SHIPPED, Bringup(), {}, "humble"), "plugin"))
    assert {
        "nav2_navfn_planner/NavfnPlanner",
        "nav2_behaviors/Spin",
        "nav2_costmap_2d::StaticLayer",
    } <= plugins


def test_a_file_with_only_the_costmaps_is_refused(tmp_path):
    (tmp_path / "nav2.yaml").write_text("local_costmap: {}\ncontroller_server:\n")
    with pytest.raises(InputError, match="lacks controller_server"):
        read_parameters(tmp_path / "nav2.yaml")
