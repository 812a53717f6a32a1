"""The only writer of keyframe poses."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import (
    MAIN_PIECE,
    BlockReply,
    BlockRequest,
    Constraint,
    Keyframe,
    KeyframeNode,
    Levelling,
    Message,
    PastKeyframe,
    PlaceQuery,
    Resume,
)
from splat_slam_ros.graph.consistency import Consistency
from splat_slam_ros.graph.drift import loosened
from splat_slam_ros.graph.edges import is_revisit
from splat_slam_ros.graph.pose_graph import PoseGraph
from splat_slam_ros.loops.correction_schedule import CorrectionSchedule
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase
from splat_slam_ros.loops.lidar_loops import LidarLoops
from splat_slam_ros.loops.loop_finder import LoopFinder
from splat_slam_ros.loops.rgbd_loops import RgbdLoops
from splat_slam_ros.loops.submap_registration import (
    Proposal,
    SubmapRegistration,
    is_measured,
    propose,
)
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.sensor import LIDAR, RGBD, Sensor, sensor_of
from splat_slam_ros.settings.config import Config

# A revisit within this many keyframes of a loop, at both ends, is part of that loop.
_SAME_LOOP = 12
# After this many keyframes without the mapper's splats, a loop stands on the images alone.
_PATIENCE = 5
# No edge from another worker is surer than this (metres, radians).
_OUTSIDE_NOISE = (0.002, 0.001)


class LoopCloser:
    """`poses` holds the keyframes as last published; the graph may be a little ahead of it."""

    def __init__(self, config: Config) -> None:
        self.poses = KeyframePoses()
        self._config = config
        self._places = KeyframeDatabase(config)
        self._finders: dict[Sensor, LoopFinder] = {
            RGBD: RgbdLoops(self._places, config.loops.registration == "search"),
            LIDAR: LidarLoops(),
        }
        self._schedule = CorrectionSchedule(self.poses)
        self._waiting: Proposal | None = None  # for splats; its ticket is its newer keyframe
        self._requests: list[Message] = []
        self._restore_graph()

    def step(self, inbox: Iterable[Message]) -> list[Message]:
        """2DGS-SLAM, sections III-G and III-H: detect, verify, optimise, correct."""
        query = None  # of several, only the newest is worth an answer
        for message in inbox:
            if isinstance(message, PlaceQuery):
                query = message
                continue
            if isinstance(message, Keyframe):
                self._add_node(message.node)
                self._detect(message.node.id, message.frame)
            elif isinstance(message, BlockReply):
                self._verify_by_splats(message)
            else:
                self._receive(message)
            self._optimize()
        match = query and self._finder(query.frame).locate(query, self._graph)
        return self._outbox() + ([match] if match else [])

    def adopt(
        self, node: KeyframeNode, frame: Frame | None, edges: Iterable[Constraint], first: int
    ) -> list[Message]:
        """Takes the next keyframe of another session, with that session's edges back from it.

        The session's ids begin at `first`. Only loops to keyframes before that are searched for.
        """
        self._add_node(node)
        for edge in edges:
            self._graph.add_edge(edge)
        self._optimize()
        if frame is not None:
            self._detect(node.id, frame, before=first)
        self._optimize()
        return self._outbox()

    def finish(self) -> list[Message]:
        """Optimises the whole graph, if anything was added to it."""
        self._close_loop([])
        if self._graph.has_new_edges:
            self._graph.optimize(everything=True)
            self._schedule.insist()
        return self._schedule.due(self._graph, self._places.readout.seconds)

    def _receive(self, message: Message) -> None:
        if isinstance(message, Resume):
            self._resume(message)
        elif isinstance(message, PastKeyframe) and self._lacks_images(message.id):
            self._finder(message.frame).add(self.poses.nodes[message.id], message.frame)
        elif isinstance(message, Constraint):
            self._add_outside_edge(loosened(message, *_OUTSIDE_NOISE))
        elif isinstance(message, Levelling) and self._is_in_main_piece(message.keyframe):
            self._graph.move_main_piece(message.keyframe, message.map_from_keyframe)
            self._schedule.insist()

    def _add_node(self, node: KeyframeNode) -> None:
        if node.id not in self.poses:
            is_late = node.id < self.poses.newest
            self.poses.add(node)
            if is_late:
                self._restore_graph()
            else:
                self._graph.add_node(node)

    def _resume(self, resume: Resume) -> None:
        for node in resume.nodes:
            self.poses.add(node)
        if resume.correction.version >= self.poses.version:
            self.poses.overwrite(resume.correction)
            self._places.restore_readout(self.poses.readout)
        self._restore_graph()

    def _restore_graph(self) -> None:
        self._graph = PoseGraph.restored(self.poses)
        self._consistency = Consistency(self._graph)

    def _finder(self, frame: Frame) -> LoopFinder:
        return self._finders[sensor_of(frame)]

    def _detect(self, keyframe: int, frame: Frame, before: float = math.inf) -> None:
        if not self._lacks_images(keyframe):
            return
        if self._waiting is not None and keyframe - self._waiting.edge.second >= _PATIENCE:
            self._close_loop([])
        finder, node = self._finder(frame), self.poses.nodes[keyframe]
        for edge in finder.detect(node, frame, self._graph, before, self._config.loops.enabled):
            if not self._consistency.admits(edge):
                continue
            if finder.is_checked_by_splats and self._config.loops.registration != "off":
                self._consider(edge)
            else:
                self._add_edge(edge if self._is_news(edge) else replace(edge, kind="local"))

    def _consider(self, edge: Constraint) -> None:
        """An edge that would bend the map waits for the splats' word; any other goes in now."""
        joins = not self._graph.connects(edge.first, edge.second)
        is_loop = joins or is_revisit(edge)
        if is_loop and self._waiting is None and self._is_news(edge):
            self._waiting = propose(edge, self.poses)
            self._requests.append(BlockRequest(edge.second, self._waiting.old + self._waiting.new))
        if joins:
            self._add_edge(replace(edge, kind="loop"))
        elif is_measured(edge) and not (is_loop and self._graph.surprises(edge)):
            self._graph.add_edge(edge)

    def _verify_by_splats(self, reply: BlockReply) -> None:
        if self._waiting is not None and reply.ticket == self._waiting.edge.second:
            edges = SubmapRegistration(
                self._waiting, reply.placed, self.poses, self._places, self._renderer
            ).edges()
            if edges is None:
                self._waiting = None
            else:
                self._close_loop(edges)

    def _close_loop(self, from_splats: list[Constraint]) -> None:
        if self._waiting is not None:
            edge, self._waiting = self._waiting.edge, None
            edges = from_splats
            if is_measured(edge):
                # The images' edge goes in either way, and is the loop where the splats gave none.
                edges = [edge, *from_splats] if from_splats else [replace(edge, kind="loop")]
            if edges and self._consistency.admits(edges[0]):
                for edge in edges:
                    self._add_edge(edge)

    def _add_outside_edge(self, edge: Constraint) -> None:
        known = edge.first in self.poses and edge.second in self.poses
        if known and edge.first != edge.second and self._consistency.admits(edge):
            self._add_edge(edge)

    def _add_edge(self, edge: Constraint) -> None:
        if edge.kind == "loop" or not self._graph.connects(edge.first, edge.second):
            self._schedule.insist()
        self._graph.add_edge(edge)

    def _is_news(self, edge: Constraint) -> bool:
        nearby = self._graph.edges.alongside(edge, _SAME_LOOP)
        return self._graph.surprises(edge) or not any(other.kind == "loop" for other in nearby)

    def _optimize(self) -> None:
        self._schedule.note_moved(self._graph, self._graph.optimize())

    def _outbox(self) -> list[Message]:
        requests, self._requests = self._requests, []
        return self._schedule.due(self._graph, self._places.readout.seconds) + requests

    def _lacks_images(self, keyframe: int) -> bool:
        return keyframe in self.poses and not any(
            keyframe in each for each in self._finders.values()
        )

    def _is_in_main_piece(self, keyframe: int) -> bool:
        return self._graph.pieces.get(keyframe) == MAIN_PIECE

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self._config.device, threads=1)
