"""Everything that a session holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import (
    Correction,
    Exposure,
    Keyframe,
    PlacedBlocks,
    TrackedFrame,
)
from splat_slam_ros.map.extras import Extras
from splat_slam_ros.map.keyframe_images import KeyframeImages
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.map.row_pool import ROW_BYTES
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.render.layout import SPLAT_STATE

# Shares of the memory budget. The rest is for views, for what cannot be paged, such as the loop
# closer's descriptors, and for the moment in which the pool grows.
_FOR_SPLATS, _FOR_IMAGES, _FOR_EXTRAS = 0.25, 0.12, 0.02


@dataclass(eq=False)
class Atlas:
    """The splats, keyframes and tracked frames of all pieces of a map, at one correction."""

    splats: SplatStore = field(default_factory=SplatStore)
    poses: KeyframePoses = field(default_factory=KeyframePoses)
    images: KeyframeImages = field(default_factory=KeyframeImages)
    exposures: dict[int, Exposure] = field(default_factory=dict)  # by keyframe, as optimised
    frames: list[TrackedFrame] = field(default_factory=list)
    extras: Extras = field(default_factory=Extras)
    # Where anchors stand behind some rows: the splats (N, ROW) that those rows become in a view.
    decode: Callable[[Array, Camera, Pose], Array] | None = None

    @property
    def splat_count(self) -> int:
        return len(self.splats)

    def limit_memory(self, megabytes: float) -> None:
        appearance = self.splats.state.itemsize - SPLAT_STATE.itemsize
        self.splats.row_limit = _FOR_SPLATS * megabytes * 1e6 / (ROW_BYTES + appearance)
        self.images.byte_limit = _FOR_IMAGES * megabytes * 1e6
        self.extras.byte_limit = _FOR_EXTRAS * megabytes * 1e6

    def placed_blocks(
        self, piece: int | None = None, *, inferred: bool = True
    ) -> Iterator[PlacedBlocks]:
        """The whole map, or one piece of it, a submap at a time and at the current poses."""
        wanted = None if piece is None else self.poses.submaps(piece)
        by_submap: dict[int, list[int]] = {}
        for block, index in self.splats.blocks.items():
            if index.count and (wanted is None or index.submap in wanted):
                by_submap.setdefault(index.submap, []).append(block)
        for submap in sorted(by_submap):
            yield self.splats.export(by_submap[submap], self.poses, inferred=inferred)

    def add_keyframe(self, keyframe: Keyframe) -> None:
        self.poses.add(keyframe.node)
        self.images[keyframe.node.id] = keyframe.frame
        self.exposures[keyframe.node.id] = keyframe.node.exposure

    def correct(self, correction: Correction) -> bool:
        """Moves the keyframes, and each splat with its own. False for an old correction."""
        keyframes = list(self.poses.nodes)
        before = self.poses.stack(keyframes)
        if not self.poses.apply(correction):
            return False
        new_from_old = self.poses.stack(keyframes) @ se3.inverse(before)
        self.splats.move(np.array(keyframes, np.int32), new_from_old)
        return True

    def map_from_camera(self, frame: TrackedFrame) -> Pose:
        """In the frame of the piece that the frame's keyframe is in."""
        return self.poses[frame.keyframe] @ frame.keyframe_from_camera
