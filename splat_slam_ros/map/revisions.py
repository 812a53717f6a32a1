"""Views that showed a lasting change while the map was only localised in.

They are no keyframes: they hang on one, and have no part in the pose graph. A keyframe holds only
its newest, so their number is bounded. They lie among a session's extras.
"""

import struct
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.frame_codec import decode_frame, encode_frame

_PREFIX = "revision/"
# The newest keyframe at the time, a serial number, and keyframe_from_camera.
_HEADER = struct.Struct("<qq16d")


@dataclass(frozen=True, order=True)
class Revision:
    after: int  # the newest keyframe at the time
    serial: int
    keyframe: int

    def map_from_camera(self, atlas: Atlas) -> Pose:
        numbers = _HEADER.unpack_from(atlas.extras[f"{_PREFIX}{self.keyframe}"])[2:]
        return atlas.poses[self.keyframe] @ np.reshape(numbers, (4, 4))

    def frame(self, atlas: Atlas) -> Frame:
        return decode_frame(atlas.extras[f"{_PREFIX}{self.keyframe}"][_HEADER.size :])


def revisions(atlas: Atlas) -> list[Revision]:
    """Oldest first."""
    found = []
    for name in atlas.extras:  # not `items`, which would read every paged extra
        if name.startswith(_PREFIX):
            after, serial = _HEADER.unpack_from(atlas.extras[name])[:2]
            found.append(Revision(after, serial, int(name.removeprefix(_PREFIX))))
    return sorted(found)


def add_revision(atlas: Atlas, keyframe: int, keyframe_from_camera: Pose, frame: Frame) -> None:
    serial = 1 + max((each.serial for each in revisions(atlas)), default=0)
    header = _HEADER.pack(atlas.poses.newest, serial, *keyframe_from_camera.ravel())
    atlas.extras[f"{_PREFIX}{keyframe}"] = header + encode_frame(frame)
