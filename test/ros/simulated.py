"""The simulated robot and the three nodes as separate processes, and what a client hears."""

import math
from contextlib import contextmanager

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from outside import LATCHED, SPLAT_SLAM, Client, matrix, running, stamp_ns, up
from std_msgs.msg import UInt32

from splat_slam_ros.navigation.grid import Grid

HAZARDS = ("--stairwell", "--black-box", "--figure")


def planar(pose):
    """x, y and the heading."""
    pose = matrix(pose)
    return np.array([pose[0, 3], pose[1, 3], math.atan2(pose[1, 0], pose[0, 0])])


class Robot:
    """It starts at the scene's origin, so `map` and the truth have the same frame."""

    def __init__(self, client):
        self.client, self._newest, self._truths = client, {}, {}
        self.errors = []  # in metres, of every pose
        subscribe = client.node.create_subscription
        subscribe(Odometry, "/sim/ground_truth", self._on_truth, 50)
        subscribe(PoseWithCovarianceStamped, "pose", self._on_pose, 50)
        for kind, topic in (
            (OccupancyGrid, "/map"),
            (UInt32, "/sim/collisions"),
            (UInt32, "/sim/falls"),
        ):
            subscribe(
                kind, topic, lambda heard, key=topic: self._newest.update({key: heard}), LATCHED
            )

    @property
    def is_ready(self):
        return len(self._newest) == 5

    @property
    def seconds(self):
        return stamp_ns(self._newest["truth"]) / 1e9

    @property
    def truth(self):
        return planar(self._newest["truth"].pose.pose)

    @property
    def pose(self):
        return planar(self._newest["pose"].pose.pose)

    @property
    def accidents(self):
        return {name: self._newest[f"/sim/{name}"].data for name in ("collisions", "falls")}

    @property
    def grid(self):
        message = self._newest["/map"]
        info, corner = message.info, message.info.origin.position
        cells = np.array(message.data, np.int8).reshape(info.height, info.width)
        return Grid(cells, info.resolution, (corner.x, corner.y))

    def next_frame(self):
        before = self.seconds
        self.client.wait(lambda: self.seconds > before)

    def _on_truth(self, message):
        self._newest["truth"] = message
        self._truths[stamp_ns(message)] = self.truth
        if len(self._truths) > 200:
            del self._truths[next(iter(self._truths))]

    def _on_pose(self, message):
        self._newest["pose"] = message
        if (truth := self._truths.get(stamp_ns(message))) is not None:
            self.errors.append(math.dist(truth[:2], self.pose[:2]))


@contextmanager
def simulation(folder, sim_options, up_options=()):
    """The robot's time passes in step with tracking, so nothing depends on the machine's speed."""
    command = [*SPLAT_SLAM, "sim", "apartment", "--wait", *sim_options]
    with (
        Client() as client,
        running(command, folder) as sim,
        up(folder, "--use-sim-time", *up_options) as nodes,
    ):
        sim.wait_for("Ready")
        robot = Robot(client)
        robot.sim, robot.nodes = sim, nodes
        client.wait(lambda: robot.is_ready)
        yield robot
