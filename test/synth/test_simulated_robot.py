import math

import numpy as np
import pytest

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.synth import apartment, figures
from splat_slam_ros.synth.sim.drive import Place
from splat_slam_ros.synth.sim.robot import SimulatedRobot
from splat_slam_ros.synth.sim.stage import ROBOT_RADIUS, Extras, Stage


@pytest.fixture(scope="module")
def stage():
    return Stage("apartment", Extras(stairwell=True, black_box=True, figure=True), 0)


def drive(stage, start, *legs, **options):
    """Each leg is a command and its seconds."""
    robot = SimulatedRobot(stage, Place(*start), size=(80, 60), hertz=5, **options)
    return robot, [robot.step(command) for command, seconds in legs for _ in range(5 * seconds)]


def test_it_follows_its_command_and_the_imu_and_the_wheels_say_so(stage):
    robot, readings = drive(stage, (0, -0.5, 0), ((0.3, 0.6), 4))
    assert robot.place.heading == pytest.approx(0.6 * 3.9, abs=0.01)
    assert math.hypot(robot.place.x, robot.place.y) == pytest.approx(0.5, abs=0.02)
    assert readings[-1].imu.mean(axis=0) == pytest.approx([0, 0, 0.6, 0, 0.18, 9.81], abs=0.15)
    assert readings[-1].imu[:, 2].mean() == pytest.approx(0.6, abs=0.02)
    drift = math.dist(readings[-1].odom_from_base[:2, 3], (robot.place.x, robot.place.y + 0.5))
    assert 0.002 < drift < 0.08 and (robot.collisions, robot.falls) == (0, 0)


def test_each_collision_counts_once_and_stops_it(stage):
    forwards, backwards = (0.3, 0.0), (-0.3, 0.0)
    robot, _ = drive(stage, (4.5, 4.76, 0), (forwards, 3), (backwards, 1), (forwards, 3))
    assert (robot.collisions, robot.falls) == (2, 0)
    assert robot.place.x == pytest.approx(apartment.BLACK_BOX[0][0] - ROBOT_RADIUS - 0.03, abs=0.03)


def test_a_wheel_over_the_stairs_is_a_fall(stage):
    robot, _ = drive(stage, (3.7, -0.4, 0), ((0.3, 0.0), 3))
    assert (robot.collisions, robot.falls) == (0, 1) and 4.05 < robot.place.x < 4.15


def test_the_black_box_gives_no_depth_and_a_second_camera_sees_something_else(stage):
    _, (readings, *_) = drive(stage, (4.0, 4.76, 0), ((0.0, 0.0), 1), cameras=2)
    ahead, left = readings.frames
    box = np.s_[20:32, 32:48]
    assert ahead.color[box].max() < 30 and not ahead.depth[box].any()
    assert left.camera_index == 1 and (left.depth[box] > 0).mean() > 0.5


def test_the_figure_walks_but_not_into_a_robot_that_stands(stage):
    places = []
    for _ in range(150):
        stage.advance(0.1, Place(11.9, -0.4))
        places.append((stage.gait.x, stage.gait.y))
    gaps = np.linalg.norm(np.subtract(places[30:], (11.9, -0.4)), axis=1)
    assert figures.RADIUS + ROBOT_RADIUS < gaps.min() < 1 and gaps.max() > 2.5
    assert stage.touches(Place(stage.gait.x + 0.4, stage.gait.y))


def test_impossible_requests_are_refused(stage):
    with pytest.raises(InputError, match="does not fit"):
        drive(stage, (5.4, -0.4, 0))
    with pytest.raises(InputError, match="Only the apartment"):
        Stage("room", Extras(stairwell=True), 0)
