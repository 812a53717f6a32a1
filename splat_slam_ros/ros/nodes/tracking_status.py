"""What the tracking node tells people, the report and a player about itself."""

import logging
import math
import statistics
import time

from splat_slam_ros.core.messages import SelfCalibration
from splat_slam_ros.ros.counts import Counts
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.sensors import SensorReading, Sensors
from splat_slam_ros.ros.inputs.silence import SILENCE, explain_camera, explain_silence
from splat_slam_ros.ros.links.control import Played, Progress
from splat_slam_ros.ros.links.link import Link
from splat_slam_ros.ros.links.player_line import PlayerLine
from splat_slam_ros.ros.publishers.diagnostics import PERIOD, DiagnosticsPublisher
from splat_slam_ros.tracking.estimate import Estimate
from splat_slam_ros.tracking.rig import RigTracker

_LOG = logging.getLogger(__name__)
_PROGRESS_PERIOD = 0.1
_FRAMES_BETWEEN_TALLIES = 75
_NO_MAP = "The mapping node has not sent the map yet; check that it runs in this namespace."


class TrackingStatus:
    def __init__(self, loop: EventLoop, sensors: Sensors, link: Link) -> None:
        self.counts = Counts()
        self.paused = self.has_map = False
        self._node, self._sensors, self._link = loop.node, sensors, link
        self._diagnostics = DiagnosticsPublisher(loop.node)
        self._line = PlayerLine(loop, Played, self._on_played, wakes=False)
        self._played = Played(0, 0, (), "", {}, (), True)
        self._pairs_before_player = self._counted_pairs = self._counted_dropped = 0
        self._state, self._problem, self._in_map = "waiting", "", False
        self._frame_at = self._warned_at = self._window_at = time.monotonic()
        self._window_pairs, self._latencies = 0, list[float]()
        self._rates = {"input_hz": 0.0, "tracking_hz": 0.0, "latency_ms": 0.0}
        self._progress, self._progress_at = Progress(), 0.0
        self._calibration, self._warnings = SelfCalibration(), list[str]()
        self._lost_most: str | None = None
        self._silent: dict[str, str] = {}  # why, by the camera's colour topic
        loop.every(PERIOD, self._report)

    def is_held_out(self, stamp_ns: int) -> bool:
        return stamp_ns in self._played.holdout_stamps_ns

    def note_latency(self, observation: SensorReading) -> None:
        self._latencies.append(1000 * (time.monotonic() - observation.arrived_at))

    def note_frame(self, observation: SensorReading, estimate: Estimate, track_ms: float) -> None:
        self._frame_at, self._problem = time.monotonic(), ""
        self._in_map = estimate.map_from_camera is not None
        self.counts.camera_frame = observation.first_pose.camera
        if not self.paused:
            self.counts.pending.track_ms.append(track_ms)
            if self.is_held_out(estimate.stamp_ns) and not observation.frame.camera_index:
                self.counts.pending.holdout_stamps_ns.append(estimate.stamp_ns)
        self.set_state(estimate.state)

    def note_findings(self, tracker: RigTracker) -> None:
        self._calibration, self._warnings = tracker.calibration, tracker.warnings
        if tracker.losses.frames % _FRAMES_BETWEEN_TALLIES == 0:
            had_lost_most, self._lost_most = self._lost_most, tracker.losses.warning()
            if self._lost_most and not had_lost_most:
                _LOG.warning("%s", self._lost_most)

    def set_state(self, state: str) -> None:
        state = "paused" if self.paused else state
        if state != self._state:
            _LOG.info("State: %s.", state)
            self._state = state
            self._publish({})

    def update(self, *, ready: bool) -> None:
        """Brings the counts up to date, and tells a player whether to go on."""
        rig, skipped = self._sensors.rig, self._sensors.notes.skipped
        # A pair counts once it has been dealt with, and a damaged one only as skipped.
        pairs = rig.pairs - len(rig.waiting())
        if not self.paused:
            self.counts.pending.frames += pairs - self._counted_pairs - sum(skipped.values())
            self.counts.pending.dropped += rig.dropped - self._counted_dropped
        self._counted_pairs, self._counted_dropped = pairs, rig.dropped
        if skipped:
            self.counts.add_skipped(skipped)
            skipped.clear()
        played, now = self._played, time.monotonic()
        progress = Progress(ready, rig.cameras[0].handled_stamp_ns, played.player, played.finished)
        if progress != self._progress or now - self._progress_at > _PROGRESS_PERIOD:
            self._progress, self._progress_at = progress, now
            if self._line.has_listener:
                self._line.send(progress)

    def _on_played(self, played: Played) -> None:
        pairs = self._sensors.rig.pairs
        is_new = played.player != self._played.player
        if is_new:
            self._pairs_before_player = pairs - played.frames
        self.counts.pending.source = played.source
        if played.finished and not is_new and not self._played.finished:
            self.counts.add_ending(played, pairs - self._pairs_before_player)
        self._played = played

    def _report(self) -> None:
        now = time.monotonic()
        is_due = any(not camera.obstacle for camera in self._sensors.rig.waiting())
        if now - self._frame_at >= SILENCE and not (is_due and self.has_map):
            self._problem = explain_silence(self._node, self._sensors) if self.has_map else _NO_MAP
            self.set_state("waiting")
            if now - self._warned_at >= SILENCE:
                self._warned_at = now
                silence = now - self._frame_at
                message = f"No frame for {silence:.0f} s. {self._problem}"
                _LOG.warning("%s", message, extra={"passing": True})
        self._note_silent_cameras()
        span, pairs = max(now - self._window_at, 1e-3), self._sensors.rig.pairs
        rates = {
            "input_hz": (pairs - self._window_pairs) / span,
            "tracking_hz": len(self._latencies) / span,
            "latency_ms": float(statistics.median(self._latencies or [0.0])),
        }
        self._window_at, self._window_pairs, self._latencies = now, pairs, []
        self._publish(rates)

    def _note_silent_cameras(self) -> None:
        silent = {
            camera.color.topic: explain_camera(self._node, camera, PERIOD)
            for camera in self._sensors.rig.silent()
        }
        for topic in silent.keys() - self._silent.keys():
            message = f"No frames from {topic}; the other cameras carry on. {silent[topic]}"
            _LOG.warning("%s", message, extra={"passing": True})
        self._silent = silent

    def _publish(self, rates: dict[str, float]) -> None:
        self._rates |= rates
        rig = self._sensors.rig
        values = {
            **self._rates,
            "frames": rig.pairs,
            "dropped": rig.dropped,
            "in_map": self._in_map,
            "mapping_connected": self._link.alive,
            "problem": self._problem or " ".join(self._silent.values()),
            "silent_cameras": " ".join(self._silent),
            "warnings": " ".join(filter(None, [*self._warnings, self._lost_most])),
            "color_delay_ms": 1000 * self._calibration.color_delay,
            "color_scale_percent": 100 * self._calibration.color_scale,
            "mounting_tilt_deg": math.degrees(math.hypot(*self._calibration.mounting_tilt)),
        }
        healthy = self._state in ("tracking", "paused") and self._link.alive and not self._silent
        self._diagnostics.publish(self._state, values, healthy=healthy)
