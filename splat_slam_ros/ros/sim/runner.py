"""Takes velocity commands, and steps the simulated robot at the pace that was asked for."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.ros import qos
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.stream import type_name
from splat_slam_ros.ros.links.control import Progress
from splat_slam_ros.ros.links.player_line import MAPPED_UNTIL, PlayerLine
from splat_slam_ros.ros.sim.drivers import Drivers
from splat_slam_ros.synth.sim.drive import Velocity
from splat_slam_ros.synth.sim.robot import SimulatedRobot

_LOG = logging.getLogger(__name__)

# As on a real base, a command lapses after this many of the robot's seconds.
_COMMAND_LIFETIME = 0.5
# After this many reports of an idle tracker, a frame is taken never to have reached it.
_IDLE_REPORTS = 10
# The grid may be this much older than the newest frame.
_MAP_LAG_NS = 2 * SECOND_NS
_WARN_AFTER = 10.0


@dataclass(frozen=True)
class Pacing:
    rate: float = 1.0  # times real time, at most
    lockstep: bool = (
        False  # each frame waits until tracking has dealt with the last, and for the grid
    )
    seconds: float = math.inf  # of the robot's own time


class Runner:
    def __init__(
        self, node: Node, robot: SimulatedRobot, drivers: Drivers, topic: str, *, stamped: bool
    ) -> None:
        self._robot, self._drivers, self._loop = robot, drivers, EventLoop(node)
        self._topic, self._kind = topic, TwistStamped if stamped else Twist
        self._command: Velocity = (0.0, 0.0)
        self._commanded_at, self._warned = -math.inf, set[str]()
        self._progress, self._idle_reports = Progress(), 0
        self._mapped_until_ns = robot.stamp_ns
        self._loop.subscribe(self._kind, topic, self._on_command, qos.best_effort(1), wakes=False)
        self._loop.every(1.0, self._check_command_type)

    def run(self, pacing: Pacing, keep_going: Callable[[], bool], at_first: Velocity) -> None:
        """A machine that is too slow makes the robot's time pass more slowly; nothing is lost."""
        robot, due = self._robot, time.monotonic()
        if pacing.lockstep:
            PlayerLine(self._loop, Progress, self._on_progress, wakes=True)
            self._loop.subscribe(Clock, MAPPED_UNTIL, self._on_mapped, qos.reliable(1))
            self._await(lambda: self._progress.ready and self._drivers.has_listener, keep_going)
        while keep_going() and robot.seconds < pacing.seconds:
            before, last_stamp = (robot.seconds, robot.collisions, robot.falls), robot.stamp_ns
            is_fresh = robot.seconds - self._commanded_at <= _COMMAND_LIFETIME
            otherwise = at_first if self._commanded_at == -math.inf else (0.0, 0.0)
            readings = robot.step(self._command if is_fresh else otherwise)
            due = max(due + (robot.seconds - before[0]) / pacing.rate, time.monotonic())
            if pacing.lockstep and before[0]:
                self._await(partial(self._is_taken_in, last_stamp), keep_going)
            while keep_going() and (left := due - time.monotonic()) > 0:
                self._loop.spin_once(min(left, 0.1))
            self._loop.spin_once(0.0)
            self._drivers.publish(readings)
            self._idle_reports = 0
            if before[1:] != (robot.collisions, robot.falls):
                what = "hit something" if robot.collisions > before[1] else "would have fallen"
                _LOG.warning("The robot %s at (%.2f, %.2f).", what, robot.place.x, robot.place.y)

    def _is_taken_in(self, stamp_ns: int) -> bool:
        handled = self._progress.stamp_ns >= stamp_ns or self._idle_reports > _IDLE_REPORTS
        is_mapped = stamp_ns - self._mapped_until_ns < _MAP_LAG_NS
        if not is_mapped:  # unless tracking runs alone
            node = self._loop.node
            is_mapped = not node.count_publishers(node.resolve_topic_name(MAPPED_UNTIL))
        return handled and self._progress.ready and is_mapped

    def _await(self, condition: Callable[[], bool], keep_going: Callable[[], bool]) -> None:
        began = time.monotonic()
        while keep_going() and not condition():
            self._loop.spin_once(0.05)
            if time.monotonic() - began > _WARN_AFTER:
                self._warn(f"Waiting for the nodes in {self._loop.node.get_namespace()}.")

    def _on_progress(self, progress: Progress) -> None:
        self._progress = progress
        self._idle_reports += progress.ready

    def _on_mapped(self, message: Clock) -> None:
        self._mapped_until_ns = message.clock.sec * SECOND_NS + message.clock.nanosec

    def _on_command(self, message: Any) -> None:
        twist = message if self._kind is Twist else message.twist
        if math.isfinite(twist.linear.x + twist.angular.z):
            self._command = twist.linear.x, twist.angular.z
        else:
            self._command = 0.0, 0.0
            self._warn(f"A command on {self._topic} is not finite, so the robot stops.")
        self._commanded_at = self._robot.seconds

    def _check_command_type(self) -> None:
        for offer in self._loop.node.get_publishers_info_by_topic(self._topic):
            if offer.topic_type != type_name(self._kind):
                remedy = "give" if self._kind is Twist else "leave out"
                self._warn(f"{self._topic} carries {offer.topic_type}; {remedy} --stamped.")

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _LOG.warning("%s", message)
