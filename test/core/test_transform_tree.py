import numpy as np
import pytest

from splat_slam_ros.core import se3
from splat_slam_ros.core.transform_tree import TransformTree

SECOND = 10**9


def planar(x, y=0.0, yaw=0.0):
    return se3.make_pose(se3.exp(np.array([0, 0, 0, 0, 0, yaw]))[:3, :3], [x, y, 0])


@pytest.fixture
def tree():
    tree = TransformTree()
    tree.add("/base", "/camera", planar(1))
    tree.add("base", "lidar", planar(0, 2))
    tree.add("odom", "base", planar(4, yaw=np.pi / 2), 21 * SECOND)
    tree.add("odom", "base", planar(0), 20 * SECOND)
    return tree


def test_static_siblings_need_no_time(tree):
    assert np.allclose(tree.lookup("/camera", "lidar", 0), planar(-1, 2))


def test_interpolation(tree):
    expected = planar(2 + np.sqrt(0.5), np.sqrt(0.5), np.pi / 4)
    assert np.allclose(tree.lookup("odom", "camera", 20 * SECOND + SECOND // 2), expected)
    assert np.allclose(tree.lookup("odom", "camera"), planar(4, 1, np.pi / 2))


def test_no_answer_outside_the_known_time_or_tree(tree):
    assert tree.lookup("odom", "camera", 22 * SECOND) is None
    assert np.allclose(tree.lookup("odom", "base", 19 * SECOND, tolerance_ns=SECOND), np.eye(4))
    assert tree.lookup("map", "camera") is None


def test_root(tree):
    assert tree.root("/camera") == "odom"
    assert tree.root("camera", below=("odom", "map")) == "base"
    assert tree.root("unknown") == "unknown"
    assert (tree.parent("camera"), tree.parent("odom")) == ("base", None)


def test_cycles_and_nan_are_refused(tree):
    assert not tree.add("camera", "odom", np.eye(4))
    assert not tree.add("base", "camera", np.full((4, 4), np.nan))
    assert np.allclose(tree.lookup("base", "camera"), planar(1))


def test_old_transforms_go_and_a_clock_may_be_set_back(tree):
    tree.add("odom", "base", planar(9), 40 * SECOND)
    assert tree.lookup("odom", "base", 21 * SECOND) is None
    tree.add("odom", "base", planar(7), SECOND)
    assert np.allclose(tree.lookup("odom", "base"), planar(7))
