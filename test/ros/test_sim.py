"""The simulated robot drives on what the three nodes tell it."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from outside import matrix, stamp_ns
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from scipy import ndimage
from sensor_msgs.msg import LaserScan
from simulated import simulation
from tf2_msgs.msg import TFMessage

from splat_slam_ros.navigation.grid import FREE, OCCUPIED
from splat_slam_ros.synth.apartment import STAIRWELL
from splat_slam_ros.synth.sim.robot import MOUNTINGS

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "navigation"))
from grid_truth import cells_in

CELL, CLEARANCE, LOOKAHEAD = 0.1, 0.38, 4


def waypoint(grid, place, goal):
    """Some cells along the shortest way that keeps clear of occupied ones."""
    corner = np.minimum(place, goal) - 2.5
    shape = ((np.abs(np.subtract(place, goal)) + 5) / CELL).astype(int)
    centres = corner + CELL * np.moveaxis(np.indices(shape), 0, -1)
    occupied = grid.origin + grid.resolution * (np.argwhere(grid.cells.T == OCCUPIED) + 0.5)
    is_open, cells = np.ones(shape, bool), np.rint((occupied - corner) / CELL).astype(int)
    is_open[tuple(cells[((cells >= 0) & (cells < shape)).all(axis=1)].T)] = False
    clearance = ndimage.distance_transform_edt(is_open) * CELL
    toll = np.where(clearance < CLEARANCE, 1 + 1000 * (CLEARANCE - clearance), 1)
    cost, cell = np.full(shape, np.inf), tuple(np.rint((place - corner) / CELL).astype(int))
    cost[tuple(np.rint((goal - corner) / CELL).astype(int))] = 0
    steps = -np.hypot(*np.mgrid[-1:2, -1:2])
    for _ in range(shape.sum()):
        cost = np.minimum(cost, ndimage.grey_erosion(cost, structure=steps) + toll)
    for _ in range(LOOKAHEAD):
        around = cost[cell[0] - 1 : cell[0] + 2, cell[1] - 1 : cell[1] + 2]
        cell = tuple(np.add(cell, np.unravel_index(around.argmin(), (3, 3))) - 1)
    return centres[cell]


def drive_to(robot, commands, goal):
    deadline = robot.seconds + 60
    while (left := math.dist(robot.pose[:2], goal)) > 0.08:
        assert robot.seconds < deadline
        x, y, heading = robot.pose
        ahead = goal if left < 0.4 else waypoint(robot.grid, robot.pose[:2], np.array(goal))
        turn = math.remainder(math.atan2(ahead[1] - y, ahead[0] - x) - heading, math.tau)
        command = Twist()
        command.linear.x = min(0.5, 1.5 * left) * max(0.0, 1 - abs(turn) / 0.8)
        command.angular.z = float(np.clip(2 * turn, -0.9, 0.9))
        commands.publish(command)
        robot.next_frame()
    commands.publish(Twist())


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    options = ["--stairwell", "--size", "160x120", "--fps", "10", "--rate", "5"]
    settings = ["--set", "ros.map_period=0.2", "--set", "ros.autosave_period=0"]
    with simulation(tmp_path_factory.mktemp("sim"), options, settings) as robot:
        yield robot


def set_parameter(robot, node, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    return robot.client.call(
        f"{node}/set_parameters", SetParameters, parameters=parameters
    ).results[0]


def test_the_scan_has_the_wall_ahead_and_its_door(robot):
    client = robot.client
    tf, scans = client.record(TFMessage, "/tf"), client.record(LaserScan, "scan")

    def placed():
        links = {(t.child_frame_id, stamp_ns(t)): t for each in tf for t in each.transforms}
        pairs = [(scan, links.get((scan.header.frame_id, stamp_ns(scan)))) for scan in scans]
        return next((pair for pair in pairs if pair[1]), None)

    scan, link = client.wait(placed)
    base_from_scan = MOUNTINGS[0] @ matrix(link.transform)
    assert base_from_scan[:3, :3] == pytest.approx(np.eye(3), abs=0.02)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    ahead = base_from_scan[0, 3] + np.array(scan.ranges) * np.cos(angles)
    assert ahead[np.abs(np.abs(angles) - 0.3) < 0.05] == pytest.approx(2.6, abs=0.08)
    assert ahead[np.abs(angles) < 0.1].min() > 3.5


def test_it_drives_through_a_door_and_round_the_stairwell(robot):
    commands = robot.client.node.create_publisher(Twist, "/cmd_vel", 1)
    for goal in [(3.3, -0.3), (7.2, -0.4)]:  # the straight way between them is down the stairs
        drive_to(robot, commands, goal)
        assert math.dist(robot.truth[:2], goal) < 0.15
        assert robot.accidents == {"collisions": 0, "falls": 0}
    # At this size the pose drifts by over a cell, and the first step can pass for a cell of floor.
    x, y, _ = np.add(STAIRWELL, (0.25, -0.25))
    assert not (cells_in(robot.grid, x, y) == FREE).any()


def test_a_parameter_that_is_set_on_one_node_reaches_the_others_and_the_grid(robot):
    assert set_parameter(robot, "tracking", "grid.resolution", 0.1).successful
    robot.client.wait(lambda: robot.grid.resolution == pytest.approx(0.1))
    reply = robot.client.call("mapping/get_parameters", GetParameters, names=["grid.resolution"])
    assert reply.values[0].double_value == 0.1
    refusal = set_parameter(robot, "mapping", "grid.min_height", 2.0)
    assert not refusal.successful and "grid.max_height" in refusal.reason
    assert not set_parameter(robot, "mapping", "map.block_size", 2.0).successful
