"""Builds the map from keyframes, and improves it in whatever time is left."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import (
    BlockReply,
    BlockRequest,
    Correction,
    Hello,
    Keyframe,
    MapUpdate,
    Message,
    Mode,
    PastKeyframe,
    PlaceMatch,
    Resume,
    TrackedFrame,
)
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.coarse_splats import remove_coarse_splats
from splat_slam_ros.mapping.gaps import unexplained
from splat_slam_ros.mapping.live_poses import LivePoses
from splat_slam_ros.mapping.moved_objects import MovedObjects
from splat_slam_ros.mapping.planes.flattener import Flattener
from splat_slam_ros.mapping.representation import load_representation
from splat_slam_ros.mapping.seeding import seeds
from splat_slam_ros.mapping.silhouette import outside_silhouette
from splat_slam_ros.mapping.splat_state import SEEN_PIXELS
from splat_slam_ros.mapping.tracker_feed import TrackerFeed
from splat_slam_ros.mapping.training import Trainer
from splat_slam_ros.navigation.floor.finder import FloorFinder
from splat_slam_ros.render.layout import POSITION
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.sensors.sensor import sensor_of
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.config import Config

# Without a new keyframe, the tracker's copy is refreshed after this many frames.
_FRAMES_BETWEEN_UPDATES = 10
# A loop can have doubled the splats of this many of the newest keyframes.
_KEYFRAMES_TO_MERGE = 24


class Mapper:
    def __init__(self, config: Config, atlas: Atlas | None = None) -> None:
        self._config = config
        self.atlas = atlas or Atlas(SplatStore(config.map.block_size))
        self.active_map = ActiveMap(config, self.atlas)
        self.atlas.limit_memory(config.map.memory_mb)
        self._splats = load_representation(self.active_map, config)
        self._trainer = Trainer(self.active_map, config.mapping, self._splats)
        self._flattener = Flattener(self.active_map, config)
        self._feed = TrackerFeed(self.atlas)
        self._moved_objects = MovedObjects(self.active_map)
        self._floor, self._live = FloorFinder(self.atlas.poses), LivePoses(self.atlas)
        self._localizing = False
        # Where the camera is: a keyframe, and keyframe_from_camera.
        self._place: tuple[int, Pose] | None = None
        self._frames_to_update = 0

    @property
    def settled(self) -> bool:
        """More steps would do nothing, until something comes in."""
        return self._localizing or not (self._place and self._trainer.unfinished(self._place[0]))

    def step(self, inbox: Iterable[Message], iterations: int) -> list[Message]:
        """Absorbs keyframes and corrections, and then trains on the active keyframes."""
        outbox = [answer for message in inbox for answer in self._receive(message)]
        for _ in range(0 if self._localizing else iterations):
            keyframe = self._trainer.choose(self._place[0]) if self._place else None
            if keyframe is None:
                break
            self._trainer.step(keyframe)
        return outbox

    def map_update(self) -> MapUpdate | None:
        """What the tracker should have next, if that is due."""
        if self._place is None or self._frames_to_update > 0:
            return None
        keyframe, keyframe_from_camera = self._place
        poses, view = self.atlas.poses, self.active_map.view(keyframe)
        update = self._feed.update(
            view.camera,
            poses[keyframe] @ keyframe_from_camera,
            1.5 * float(view.depth.max()),
            poses.submaps(poses.piece(keyframe)),
        )
        self._frames_to_update = 0 if self._feed.is_behind else _FRAMES_BETWEEN_UPDATES
        return update

    def finish(self) -> None:
        """Before a save."""
        if not self._localizing:
            self._trainer.polish()
            self._flattener.finish()
            self._splats.bake()

    def _receive(self, message: Message) -> Iterable[Message]:
        atlas = self.atlas
        if isinstance(message, Keyframe) and message.node.id not in atlas.images:
            atlas.add_keyframe(message)
            self._place, self._frames_to_update = (message.node.id, np.eye(4)), 0
            return self._absorb(message)
        if isinstance(message, TrackedFrame) and message.keyframe in atlas.poses:
            self._live.add(message)
            self._place = message.keyframe, message.keyframe_from_camera
            self._frames_to_update -= 1
        elif isinstance(message, PlaceMatch) and message.keyframe in atlas.poses:
            self._place = message.keyframe, message.keyframe_from_camera
            self._frames_to_update = 0
        elif isinstance(message, Correction):
            self._correct(message)
        elif isinstance(message, Mode):
            self._localizing = message.localize
        elif isinstance(message, BlockRequest):
            placed = atlas.splats.export_owned(message.keyframes, atlas.poses)
            return [BlockReply(message.ticket, placed)]
        elif isinstance(message, Hello):
            return self._welcome(message)
        return []

    def _absorb(self, keyframe: Keyframe) -> list[Message]:
        """2DGS-SLAM, sections III-E and III-F."""
        node, sensor, store = keyframe.node, sensor_of(keyframe.frame), self.atlas.splats
        pose = self.atlas.poses[node.id]
        if len(self.atlas.poses) == 1:
            store.scale_blocks(sensor.block_scale(keyframe.frame))
        self._splats.bake()

        if sensor.reseeds:
            remove_coarse_splats(self.active_map, node.id)
        rows, drawn = self._moved_objects.clear(node.id, self._splats.fuse_depth(node.id))
        view = self.active_map.balance_white(node.id, drawn)
        seen = rows[drawn.contribution > SEEN_PIXELS]
        self._splats.note_seen(seen, node.id)
        store.touch(seen)

        gaps = self._gaps(view, drawn, pose, seen)
        self._splats.add(seeds(view, gaps, pose, node.exposure, sensor.least_cosine), node.id)
        self._splats.infer(node.id, view, rows, drawn)
        self._flattener.step(node.id)
        self._trainer.welcome(node.id)

        levelling = self._floor.step(node.id, replace(view, scan=keyframe.frame.scan))
        if levelling is None:
            return []
        self._live.expect(levelling)
        return [levelling]

    def _gaps(self, view: View, drawn: Rendering, pose: Pose, seen: Array) -> Array:
        if self._config.mapping.seeding == "silhouette":
            return outside_silhouette(view, drawn)
        positions = self.atlas.splats.params.take(seen, axis=0)[:, POSITION]
        return unexplained(view, drawn, pose, positions)

    def _correct(self, correction: Correction) -> None:
        poses, activity = self.atlas.poses, self.active_map.activity
        newest, loops = poses.newest, poses.loop_count
        before = activity.keyframes(newest) if len(poses) else None
        if not self.atlas.correct(correction) or before is None or self._localizing:
            return
        self._live.follow_correction()
        if poses.loop_count > loops and (activity.keyframes(newest) & ~before).any():
            recent = np.flatnonzero(before)[-_KEYFRAMES_TO_MERGE:].tolist()
            self._splats.merge_loop(list(filter(self.active_map.has_view, recent)), before)
            self._frames_to_update = 0

    def _welcome(self, hello: Hello) -> Iterable[Message]:
        poses, images = self.atlas.poses, self.atlas.images
        yield Resume(hello.worker, tuple(poses.nodes.values()), poses.as_correction())
        if hello.worker == "tracking":
            self._feed, self._frames_to_update = TrackerFeed(self.atlas), 0
        elif hello.worker == "loop_closure":
            yield from (PastKeyframe(key, images[key]) for key in poses.nodes if key in images)
