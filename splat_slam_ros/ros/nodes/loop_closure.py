"""The loop closure node: keyframes in, corrections out."""

import os
import time

from rclpy.node import Node

from splat_slam_ros.core.messages import Hello, Message
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.ros.counts import Counts
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.links.control import Connected, Flush, Flushed, Stopping
from splat_slam_ros.ros.links.link import Link
from splat_slam_ros.ros.parameters import declare_settings
from splat_slam_ros.ros.publishers.diagnostics import PERIOD, DiagnosticsPublisher
from splat_slam_ros.ros.publishers.graph import GraphPublisher

# Below tracking, and above mapping, which would use any time that it is given.
_NICENESS = 5
# Seconds to wait for a mapping node that is stopping too, and wants the last optimisation.
_LINGER = 3.0


class NodeShell:
    ready = True

    def __init__(self, node: Node) -> None:
        self._config = declare_settings(node)
        self._closer, self._is_new = LoopCloser(self._config), True
        self._counts = Counts()
        self._loop = EventLoop(node)
        self._graph = GraphPublisher(node, self._config.frames.map)
        self._diagnostics = DiagnosticsPublisher(node)
        self._link = Link(node, "loop_closure", "mapping", self._loop.wake)
        self._finished = self._is_awaited = False
        self._loop.every(PERIOD, self._report)
        os.nice(_NICENESS)

    def spin_once(self) -> None:
        self._loop.spin_once(0.2)
        inbox: list[Message] = []
        for message in self._link.receive():
            if isinstance(message, Connected):
                inbox = []
                self._start_over()
            elif isinstance(message, Flush):
                self._step(inbox)
                inbox = []
                self._flush(message)
            elif isinstance(message, Stopping):
                self._is_awaited = True
            else:
                inbox.append(message)
        self._step(inbox)
        self._graph.update(self._closer.poses)

    def close(self) -> None:
        deadline = time.monotonic() + _LINGER
        while self._link.alive and (self._is_awaited or time.monotonic() < deadline):
            if self._finished and not self._link.backlog:
                break
            self.spin_once()
        self._link.close()

    def _start_over(self) -> None:
        if not self._is_new:
            self._closer = LoopCloser(self._config)
        self._is_new = self._finished = self._is_awaited = False
        self._link.send(Hello("loop_closure"))

    def _step(self, inbox: list[Message]) -> None:
        if inbox:
            self._send(self._closer.step(inbox))

    def _flush(self, request: Flush) -> None:
        self._finished = request.final
        if request.final:
            self._send(self._closer.finish())
        self._link.send(self._counts.take())
        self._link.send(Flushed(request.ticket))

    def _send(self, outbox: list[Message]) -> None:
        for message in outbox:
            self._link.send(message)

    def _report(self) -> None:
        poses, connected = self._closer.poses, self._link.alive
        values = {
            "keyframes": len(poses),
            "loops": poses.loop_count,
            "corrections": poses.version,
            "mapping_connected": connected,
        }
        self._diagnostics.publish("running" if connected else "alone", values, healthy=connected)
