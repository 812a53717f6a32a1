"""Starts Nav2 with our launch file, and sends it goals as RViz does."""

import importlib.util
import math
import sys
from contextlib import contextmanager
from pathlib import Path

from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import PoseStamped
from outside import LATCHED, running

LAUNCH_FILES = Path(__file__).resolve().parents[2] / "launch"
# x, y and the heading in degrees: round all six rooms, past the stairwell, the figure and the box.
# While mapping, each lies within the grid that is known at the one before.
GOALS = (
    *((3.5, -0.3, 0), (7.3, -0.5, 20), (10.5, -0.8, 90), (10.8, 3.9, 150), (7.0, 4.9, 180)),
    *((4.0, 4.8, 180), (0.5, 4.6, -100), (-0.3, 1.0, -20), (5.4, 1.4, -160), (0.0, 0.0, 0)),
)
LONGEST_DRIVE = 150.0  # seconds of the robot's time
# What `ros2 launch` does, which also works where only the libraries are installed.
_LAUNCH = """
import sys, launch
source = launch.launch_description_sources.PythonLaunchDescriptionSource(sys.argv[1])
arguments = [argument.split(":=", 1) for argument in sys.argv[2:]]
service = launch.LaunchService()
include = launch.actions.IncludeLaunchDescription(source, launch_arguments=arguments)
service.include_launch_description(launch.LaunchDescription([include]))
sys.exit(service.run())
"""


def is_installed(package):
    if importlib.util.find_spec("launch_ros") is None:
        return False
    from splat_slam_ros.ros import launching

    return launching.is_installed(package)


def launch_command(name, *arguments):
    return [sys.executable, "-u", "-c", _LAUNCH, LAUNCH_FILES / f"{name}.launch.py", *arguments]


class Navigator:
    def __init__(self, robot):
        self._robot, self._statuses, node = robot, {}, robot.client.node
        self._goals = node.create_publisher(PoseStamped, "/goal_pose", 1)
        topic = "/navigate_to_pose/_action/status"
        node.create_subscription(GoalStatusArray, topic, self._on_status, LATCHED)
        robot.client.wait(
            lambda: self._goals.get_subscription_count() and node.count_publishers(topic)
        )

    def drive_to(self, x, y, degrees):
        """Whether Nav2 says that it arrived, and the true distance to the goal."""
        robot, known, goal = self._robot, set(self._statuses), PoseStamped()
        goal.header.frame_id, place, turn = "map", goal.pose.position, goal.pose.orientation
        place.x, place.y = float(x), float(y)
        turn.z, turn.w = math.sin(math.radians(degrees) / 2), math.cos(math.radians(degrees) / 2)
        self._goals.publish(goal)
        (identity,) = robot.client.wait(lambda: self._statuses.keys() - known)
        deadline = robot.seconds + LONGEST_DRIVE
        while self._statuses[identity] < GoalStatus.STATUS_SUCCEEDED and robot.seconds < deadline:
            robot.next_frame()
        arrived = self._statuses[identity] == GoalStatus.STATUS_SUCCEEDED
        return arrived, math.dist(robot.truth[:2], (x, y))

    def _on_status(self, message):
        for each in message.status_list:
            self._statuses[bytes(each.goal_info.goal_id.uuid)] = each.status


@contextmanager
def nav2(robot, folder):
    # Bonds go by the wall clock, so a busy machine would break them.
    command = launch_command("navigation", "use_sim_time:=true", "bond_timeout:=0")
    with running(command, folder) as program:
        endings = ("Managed nodes are active", "Aborting bringup", "process has died")
        robot.client.wait(lambda: any(each in program.output for each in endings))
        assert endings[0] in program.output
        yield Navigator(robot)
