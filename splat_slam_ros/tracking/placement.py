"""Ties a reference image to the map."""

import math
from dataclasses import dataclass

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.map.keyframe_poses import KeyframePoses


@dataclass(frozen=True, eq=False)
class Placement:
    """It follows every correction, since it names a keyframe."""

    keyframe: int
    keyframe_from_reference: Pose
    # The same, as the keyframe's own image has it. The splats lie a little off any one keyframe.
    # That pull keeps the live pose from drifting, but a saved frame is better off without it.
    by_image: Pose | None = None

    @property
    def by_image_or_map(self) -> Pose:
        return self.keyframe_from_reference if self.by_image is None else self.by_image

    @property
    def pull(self) -> float:
        """The metres by which the splats lie off the keyframe."""
        return math.dist(self.by_image_or_map[:3, 3], self.keyframe_from_reference[:3, 3])

    def map_from_reference(self, poses: KeyframePoses) -> Pose:
        return poses[self.keyframe] @ self.keyframe_from_reference
