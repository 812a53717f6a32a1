"""Keeps the poses as first reported in one frame, when finding the floor moves the whole map."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import Levelling, TrackedFrame
from splat_slam_ros.map.atlas import Atlas


class LivePoses:
    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        # The keyframe that a `Levelling` named, which nothing else moves, and where it was.
        self._origin: tuple[int, Pose] | None = None
        self._moves: list[tuple[int, Pose]] = []  # by the correction that made each

    def expect(self, levelling: Levelling) -> None:
        self._origin = self._origin or (levelling.keyframe, self._atlas.poses[levelling.keyframe])

    def add(self, frame: TrackedFrame) -> None:
        for move in self._moves:
            frame = _moved(frame, *move)
        self._atlas.frames.append(frame)

    def follow_correction(self) -> None:
        if self._origin is None:
            return
        poses, (keyframe, before) = self._atlas.poses, self._origin
        if not np.allclose(poses[keyframe], before, rtol=0, atol=1e-3):
            move = poses.version, poses[keyframe] @ se3.inverse(before)
            self._atlas.frames[:] = [_moved(frame, *move) for frame in self._atlas.frames]
            self._moves.append(move)
            self._origin = keyframe, poses[keyframe]


def _moved(frame: TrackedFrame, correction: int, new_from_old: Pose) -> TrackedFrame:
    if frame.live_map_from_camera is None or frame.correction >= correction:
        return frame
    return replace(frame, live_map_from_camera=new_from_old @ frame.live_map_from_camera)
