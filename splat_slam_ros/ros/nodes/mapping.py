"""The mapping node: keyframes in, the map out. It owns the session."""

import logging
import os
import tempfile
import time

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io.save import save_map
from splat_slam_ros.ros import qos
from splat_slam_ros.ros.counts import Counts
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.hub import Hub
from splat_slam_ros.ros.links.glances import GlanceReceiver
from splat_slam_ros.ros.links.player_line import MAPPED_UNTIL
from splat_slam_ros.ros.live_session import LiveSession
from splat_slam_ros.ros.nodes.services import Services
from splat_slam_ros.ros.parameters import declare_session, declare_settings, follow_settings
from splat_slam_ros.ros.publishers.cloud import CloudPublisher
from splat_slam_ros.ros.publishers.diagnostics import PERIOD, DiagnosticsPublisher
from splat_slam_ros.ros.publishers.grid import GridPublisher
from splat_slam_ros.ros.publishers.renders import RenderPublisher
from splat_slam_ros.ros.publishers.splats import SplatPublisher
from splat_slam_ros.settings.config import Config

_LOG = logging.getLogger(__name__)
# The mapper uses any time that it is given, so it gets what the other nodes leave.
_NICENESS = 10


class NodeShell:
    ready = True

    def __init__(self, node: Node) -> None:
        config = declare_settings(node)
        options = declare_session(node)
        self._counts = Counts()
        os.nice(_NICENESS)  # before the rasterizer's threads are made, which inherit it
        self._session = LiveSession(config, options)
        self._loop = EventLoop(node)
        self._cloud = CloudPublisher(node, config)
        self._splats = SplatPublisher(node, config)
        self._grid = GridPublisher(node, config)
        self._renders = RenderPublisher(self._loop, config)
        self._diagnostics = DiagnosticsPublisher(node)
        self._clock = node.get_clock()
        self._time = node.create_publisher(Clock, MAPPED_UNTIL, qos.reliable(1))
        self._glances = GlanceReceiver(self._loop)
        self._hub = Hub(self._loop, self._session)
        Services(node, self._session, self._hub, self._splats)
        self._autosaved_at, self._problem = time.monotonic(), ""
        self._backend = self._session.backend
        follow_settings(node, self._change_settings)
        self._loop.every(PERIOD, self._report)
        if not options.localize or options.out:
            _LOG.info("The map will be saved in %s.", self._session.folder.path)

    def spin_once(self) -> None:
        optimizing = not self._session.mapper.settled
        waiting = self._hub.loop_feed.waiting and self._hub.loops.alive
        idle = min(0.005 if waiting else 0.05, self._renders.wait())
        self._loop.spin_once(0.0 if optimizing or self._grid.busy else idle)
        self._hub.exchange(iterations=int(optimizing))
        atlas = self._session.mapper.atlas
        self._glances.listen(self._session.takes_up_changes)
        if glance := self._glances.take(atlas):
            self._session.look_for_changes(*glance)
        for publisher in (self._cloud, self._splats, self._grid):
            publisher.update(atlas)
        self._renders.update(atlas, self._session.camera_frame, is_idle=not optimizing)
        self._autosave()
        self._tell_time()

    def close(self) -> None:
        session = self._session
        self._hub.flush(final=True)
        self._hub.close()
        if not session.is_worth_saving:
            session.folder.tidy()
            return
        session.count("mapping", self._counts.take())
        try:
            _LOG.info("Saved the map in %s.", session.save())
        except InputError as error:
            # The temporary folder may be on another disk.
            rescue = tempfile.mkdtemp(prefix="splat_slam_")
            save_map(session.mapper.atlas, session.config, rescue, session.stats)
            raise InputError(f"{error} The map is in {rescue} instead.") from None

    def _tell_time(self) -> None:
        """So that a simulated robot can wait until the grid has caught up."""
        if not self._grid.is_behind and self._time.get_subscription_count():
            self._time.publish(Clock(clock=self._clock.now().to_msg()))

    def _change_settings(self, config: Config) -> None:
        self._session.change_settings(config)
        self._grid.change_settings(config)
        for publisher in (self._cloud, self._splats, self._grid):
            publisher.pace.set_period(config.ros.map_period)
        self._renders.pace.set_period(config.ros.render_period)

    def _autosave(self) -> None:
        session, period = self._session, self._session.config.ros.autosave_period
        gpu_is_full = (self._backend, session.backend) == ("cuda", "cpu")
        self._backend = session.backend
        if not (period or gpu_is_full) or session.serial == session.saved_serial:
            self._autosaved_at = time.monotonic()
        elif gpu_is_full or time.monotonic() - self._autosaved_at >= period:
            try:
                session.autosave()
                self._problem = ""
            except InputError as error:
                self._problem = str(error)
                _LOG.warning("Autosave failed. %s", error)
            self._hub.announce_saved()
            self._autosaved_at = time.monotonic()

    def _report(self) -> None:
        session, hub = self._session, self._hub
        session.count("mapping", self._counts.take())
        mode, atlas = session.mode, session.mapper.atlas
        values = {
            "keyframes": len(atlas.poses),
            "splats": atlas.splat_count,
            "backend": session.backend,
            "folder": session.folder.path,
            "saved": session.serial == session.saved_serial,
            "tracking_connected": hub.tracking.alive,
            "loop_closure_connected": hub.loops.alive,
            "problem": self._problem,
        }
        state = "paused" if mode.paused else "localizing" if mode.localize else "mapping"
        healthy = hub.tracking.alive and hub.loops.alive and not self._problem
        self._diagnostics.publish(state, values, healthy=healthy)
