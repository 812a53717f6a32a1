"""The tracking node: sensors in, poses out."""

import logging
import sys
import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import Correction, Hello, InitialPose, Message, Mode, Resume
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.ros import qos
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.between_frames import BetweenFrames
from splat_slam_ros.ros.inputs.sensors import SensorReading, Sensors
from splat_slam_ros.ros.links.control import Connected, Flush, Flushed, Saved, Welcome
from splat_slam_ros.ros.links.link import Link
from splat_slam_ros.ros.links.uplink import Uplink
from splat_slam_ros.ros.nodes.tracking_status import TrackingStatus
from splat_slam_ros.ros.parameters import declare_session, declare_settings
from splat_slam_ros.ros.publishers.obstacles import ObstaclePublisher
from splat_slam_ros.ros.publishers.poses import PosePublisher
from splat_slam_ros.tracking.estimate import Estimate
from splat_slam_ros.tracking.rig import RigTracker

_LOG = logging.getLogger(__name__)

# Seconds without a word from mapping, after which tracking begins a map by itself.
_ALONE_AFTER = 3.0
_HANDOVER_TIMEOUT = 20.0
_RETRY_PERIOD = 0.005
# Waking for each reading of an IMU would cost more than following it.
_READINGS_PERIOD = 0.01
# While the link's thread decodes, tracking waits this long for the GIL after each native call.
_SWITCH_INTERVAL = 0.0005
_BACKLOG_THAT_HOLDS_A_PLAYER = 8
# A stamp further behind another camera's means that the clock was set back.
_LONGEST_LAG_NS = 1_000_000_000


class NodeShell:
    def __init__(self, node: Node) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        self._config = config = declare_settings(node)
        self._needs_saved_map = bool(declare_session(node).map)
        self._tracker, self._has_tracked = RigTracker(config), False
        self._loop = EventLoop(node)
        self._sensors = Sensors(self._loop, config)
        self._poses = PosePublisher(self._loop, config.frames, self._sensors.robot.own_transforms)
        self._between = BetweenFrames(self._sensors.robot)
        self._obstacles = {
            prefix: ObstaclePublisher(node, config, prefix) for prefix in config.ros.camera_prefixes
        }
        self._published: tuple[int, int] | None = None  # the last pose's stamp and camera
        self._link = Link(node, "tracking", "mapping", self._loop.wake)
        self._status = TrackingStatus(self._loop, self._sensors, self._link)
        self._uplink = Uplink(self._link, self._status.counts.take)
        self._inbox: list[Message] = []
        self._map_from_base_hint: np.ndarray | None = None
        self._started_at = time.monotonic()
        self.ready = False
        self._loop.subscribe(
            PoseWithCovarianceStamped,
            "/initialpose",
            self._on_hint,
            qos.best_effort(1),
            wakes=False,
        )

    def spin_once(self) -> None:
        busy = bool(self._sensors.rig.waiting()) or len(self._uplink.journal) > 0
        idle = _READINGS_PERIOD if self._between.is_active else 0.05
        self._loop.spin_once(_RETRY_PERIOD if busy and self._uplink.welcomed else idle)
        self._read_link()
        waited = time.monotonic() - self._started_at
        if waited > _ALONE_AFTER and not (self._link.alive or self._needs_saved_map or self.ready):
            self.ready = True
        observation = self._sensors.take() if self.ready else None
        if observation is not None:
            self._track(observation)
        elif self._inbox:
            self._tracker.receive(self._take_inbox())
        for estimate, robot_pose in self._between.estimates():
            self._poses.publish_between_frames(estimate, robot_pose)
        keeping_up = not self._link.alive or self._uplink.backlog < _BACKLOG_THAT_HOLDS_A_PLAYER
        self._status.has_map = self.ready
        self._status.update(ready=self.ready and keeping_up)
        self._uplink.feed(has_counts=self._status.counts.pending.frames > 0)

    def close(self) -> None:
        self._status.update(ready=False)
        self._uplink.close_batch()
        deadline = time.monotonic() + _HANDOVER_TIMEOUT
        while self._link.alive and self._uplink.backlog and time.monotonic() < deadline:
            self._read_link()
            self._uplink.feed(has_counts=False)
            time.sleep(_RETRY_PERIOD)
        self._link.close()

    def _track(self, observation: SensorReading) -> None:
        frame, own, robot_pose = observation.frame, observation.robot_pose, observation.first_pose
        if self._map_from_base_hint is not None:
            self._inbox.append(InitialPose(self._map_from_base_hint @ robot_pose.base_from_camera))
            self._map_from_base_hint = None
        may_map = not (self._uplink.journal.full or self._status.is_held_out(frame.stamp_ns))
        calibration, began = self._tracker.calibration, time.perf_counter()
        mounted = robot_pose.corrected(calibration.stated_from_camera)
        is_overtaken = self._is_overtaken(frame)

        def report(estimate: Estimate) -> None:
            if not (estimate.state == "paused" or is_overtaken):
                self._poses.publish(estimate, mounted)
            self._status.note_latency(observation)

        output = self._tracker.step(
            frame, self._take_inbox(), own.hints, may_map=may_map, report=report
        )
        track_ms = 1000 * (time.perf_counter() - began)
        self._has_tracked = True
        if output.estimate.state == "paused":
            self._between.forget()
        elif not is_overtaken:
            self._published = frame.stamp_ns, frame.camera_index
            self._between.restart(output.estimate, mounted, self._tracker.inertial_state)
        if self._tracker.calibration.mounting_tilt != calibration.mounting_tilt:
            self._between.forget()
            self._poses.keep_base()
        self._status.note_findings(self._tracker)
        self._status.note_frame(observation, output.estimate, track_ms)
        self._uplink.send(output.messages)
        pose = output.estimate.map_from_camera
        if pose is not None and frame.camera_index:
            pose = pose @ self._tracker.first_from_camera(frame.camera_index)
        self._obstacles[observation.prefix].publish(frame, own.camera, pose)

    def _is_overtaken(self, frame: Frame) -> bool:
        """By another camera's frame, whose pose has been published. Stamps on TF must rise."""
        if self._published is None or self._published[1] == frame.camera_index:
            return False
        return 0 <= self._published[0] - frame.stamp_ns < _LONGEST_LAG_NS

    def _take_inbox(self) -> list[Message]:
        inbox, self._inbox = self._inbox, []
        return inbox

    def _read_link(self) -> None:
        for message in self._link.receive():
            if isinstance(message, Connected):
                self._uplink.welcomed = False
            elif isinstance(message, Welcome):
                self._on_welcome(message)
            elif isinstance(message, Saved):
                self._uplink.journal.forget(message.serial)
            elif isinstance(message, Flush):
                self._uplink.close_batch()
                self._uplink.send([Flushed(message.ticket)])
            else:
                self._note(message)
                self._inbox.append(message)

    def _note(self, message: Message) -> None:
        if isinstance(message, Resume):
            self.ready = True
        elif isinstance(message, Correction):
            self._uplink.correction = message
        elif isinstance(message, Mode) and message.paused != self._status.paused:
            self._status.paused = message.paused
            self._status.set_state("waiting")

    def _on_welcome(self, welcome: Welcome) -> None:
        if self._has_tracked and self._uplink.catch_up(welcome):
            _LOG.info("Mapping is back; %d messages are sent again.", len(self._uplink.journal))
            self._tracker.receive(self._take_inbox())
            self._tracker.forget_blocks()
            return
        if self.ready:
            self._tracker = RigTracker(self._config)
        self._has_tracked, self.ready, self._inbox = False, False, []
        self._poses.change_tracker()
        self._between.forget()
        self._status.set_state("waiting")
        self._status.counts.take()
        self._uplink.start_over(welcome)
        self._uplink.send([Hello("tracking")])

    def _on_hint(self, hint: PoseWithCovarianceStamped) -> None:
        map_from_base = messages.pose(hint.pose.pose.position, hint.pose.pose.orientation)
        frame = self._config.frames.map
        if messages.frame_id(hint) in ("", frame) and np.isfinite(map_from_base).all():
            self._map_from_base_hint = map_from_base
        else:
            _LOG.warning("An initial pose is ignored; give a finite one in the frame %s.", frame)
