"""Loops in a place that repeats, such as the aisles of a warehouse."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Constraint, Exposure, KeyframeNode
from splat_slam_ros.graph.consistency import Consistency
from splat_slam_ros.graph.pose_graph import PoseGraph

STEP, COUNT = 0.25, 300


def edge(first, second, aside=0.0, kind="local"):
    pose = se3.make_pose(np.eye(3), np.array([STEP * (second - first), aside, 0.0]))
    return Constraint(first, second, pose, 1e6 * np.eye(6), kind)


def long_aisle():
    graph = PoseGraph()
    for key in range(COUNT):
        odometry = edge(key - 1, key, kind="odometry") if key else None
        graph.add_node(KeyframeNode(key, key, 0, 0, np.eye(4), odometry, Exposure()))
    return Consistency(graph)


def test_once_a_place_has_repeated_a_long_way_explains_no_jump_to_the_next_repeat():
    jump = edge(0, COUNT - 1, aside=8.0)
    assert long_aisle().admits(jump)

    consistency = long_aisle()
    assert not consistency.admits(edge(10, 40, aside=6.0))
    assert not consistency.admits(jump)
    assert consistency.admits(edge(0, COUNT - 1, aside=2.0))
