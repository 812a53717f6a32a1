"""Wheels and an IMU as factors: they hold a step that the images left open."""

from dataclasses import replace

import numpy as np
import pytest
from hall import mounting

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Constraint, Exposure, InertialSpan, KeyframeNode
from splat_slam_ros.graph.factors.inertial import Preintegration
from splat_slam_ros.graph.pose_graph import PoseGraph
from splat_slam_ros.graph.solver import Solver
from splat_slam_ros.synth import paths
from splat_slam_ros.synth.imu import IMU_HERTZ, ImuNoise, exact_readings

COUNT, READINGS, OPEN = 20, 60, 12
SLIDE = se3.exp(np.array([0.2, 0, 0, 0, 0.05, 0]))


def path(seconds):
    columns = [
        0.5 * seconds,
        0.3 * np.sin(2 * seconds),
        0 * seconds,
        np.sin(seconds),
        0.2 * np.sin(3 * seconds),
    ]
    return paths.body_poses(np.stack(columns, axis=1)) @ mounting()


TRUTH = path(np.arange(COUNT) * READINGS / IMU_HERTZ)
STEPS = se3.inverse(TRUTH[:-1]) @ TRUTH[1:]


def worst_error(measure):
    """The map is tilted against gravity, and must stay so."""
    graph, first = PoseGraph(), se3.exp(np.array([0, 0, 0, 0.05, 0, 0])) @ TRUTH[0]
    graph.add_node(KeyframeNode(0, 0, 0, 0, first, None, Exposure()))
    for key, step in enumerate(STEPS, 1):
        pose, sigma = (step @ SLIDE, 0.5) if key == OPEN else (step, 0.002)
        edge = Constraint(key - 1, key, pose, np.eye(6) / sigma**2, "odometry")
        graph.add_node(measure(KeyframeNode(key, key, 0, 0, np.eye(4), edge, Exposure())))
    graph.optimize(everything=True)
    assert np.array_equal(graph.poses[0], first)
    found = np.array([TRUTH[0] @ graph.between(0, key) for key in range(COUNT)])
    return np.linalg.norm((found - TRUTH)[:, :3, 3], axis=1).max()


def imu_spans():
    seconds = (np.arange(COUNT * READINGS + 2) - 0.5) / IMU_HERTZ
    values = ImuNoise(np.random.default_rng(1))(exact_readings(path(seconds)))
    return np.c_[np.full(len(values), 1 / IMU_HERTZ), values].reshape(COUNT, READINGS, 7)


def test_rotations_stay_rotations_when_each_solve_hangs_on_the_last():
    poses, groups, spans = dict(enumerate(TRUTH)), dict.fromkeys(range(COUNT), 0), imu_spans()
    for key in range(1, COUNT):
        factor = Preintegration((key - 1, key), InertialSpan(spans[key - 1], np.zeros(6)))
        poses |= Solver().solve([factor], poses, {key}, groups)[0]
    rotation = poses[COUNT - 1][:3, :3]
    assert rotation @ rotation.T == pytest.approx(np.eye(3), abs=1e-13)


def test_an_imu_with_biases_holds_the_open_step():
    spans = imu_spans()
    assert worst_error(lambda node: node) > 0.2
    assert (
        worst_error(
            lambda node: replace(node, inertial=InertialSpan(spans[node.id - 1], np.zeros(6)))
        )
        < 0.04
    )


@pytest.mark.parametrize("slipping", [None, 5])
def test_wheels_hold_the_open_step_and_a_slip_elsewhere_does_no_harm(slipping):
    def measure(node):
        step = STEPS[node.id - 1] @ (SLIDE if node.id == slipping else np.eye(4))
        return replace(
            node,
            wheels=replace(node.odometry, first_from_second=step, information=np.eye(6) / 0.01**2),
        )

    assert worst_error(measure) < 0.02
