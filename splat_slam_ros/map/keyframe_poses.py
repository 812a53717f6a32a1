"""Where each keyframe is now. Every worker keeps one of these."""

from collections.abc import Iterable

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Constraint, Correction, KeyframeNode, SelfCalibration


class KeyframePoses:
    def __init__(self) -> None:
        self.nodes: dict[int, KeyframeNode] = {}  # in order of id
        self.constraints: tuple[Constraint, ...] = ()
        self.version = 0
        self.readout = 0.0
        self._poses: dict[int, Pose] = {}
        self._pieces: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self.nodes)

    def __contains__(self, keyframe: int) -> bool:
        return keyframe in self.nodes

    def __getitem__(self, keyframe: int) -> Pose:
        """map_from_keyframe"""
        return self._poses[keyframe]

    @property
    def newest(self) -> int:
        """The highest id, or -1."""
        return next(reversed(self.nodes), -1)

    @property
    def loop_count(self) -> int:
        return sum(edge.kind == "loop" for edge in self.constraints)

    @property
    def calibration(self) -> SelfCalibration:
        """The newest that a keyframe came with."""
        known = (node.calibration for node in reversed(self.nodes.values()))
        return next(filter(None, known), SelfCalibration())

    def piece(self, keyframe: int) -> int:
        return self._pieces[keyframe]

    def submaps(self, piece: int) -> set[int]:
        return {node.submap for node in self.nodes.values() if self._pieces[node.id] == piece}

    def stack(self, keyframes: Iterable[int]) -> Array:
        return np.array([self._poses[keyframe] for keyframe in keyframes]).reshape(-1, 4, 4)

    def add(self, node: KeyframeNode) -> None:
        late = node.id < self.newest
        self.nodes[node.id] = node
        if late:
            self.nodes = dict(sorted(self.nodes.items()))
        # A correction can overtake the keyframe that it places.
        if node.id not in self._poses:
            self._place(node)

    def apply(self, correction: Correction) -> bool:
        """Takes a correction, unless it is an old one. Keyframes newer than it follow along."""
        if correction.version <= self.version:
            return False
        self.overwrite(correction)
        return True

    def overwrite(self, correction: Correction) -> None:
        """Takes a correction whatever its version, as when a session is opened."""
        self.version, self.constraints = correction.version, correction.constraints
        self.readout = correction.readout
        keyframes = correction.keyframes.tolist()
        self._poses = dict(zip(keyframes, correction.map_from_keyframe, strict=True))
        self._pieces = dict(zip(keyframes, correction.pieces.tolist(), strict=True))
        for node in self.nodes.values():
            if node.id not in self._poses:
                self._place(node)

    def as_correction(self) -> Correction:
        return Correction(
            self.version,
            np.array(list(self.nodes), np.int32),
            self.stack(self.nodes),
            np.array([self._pieces[keyframe] for keyframe in self.nodes], np.int32),
            self.constraints,
            self.readout,
        )

    def _place(self, node: KeyframeNode) -> None:
        edge = node.odometry
        if edge is not None and edge.first in self._poses:
            self._poses[node.id] = self._poses[edge.first] @ edge.first_from_second
            self._pieces[node.id] = self._pieces[edge.first]
        else:
            self._poses[node.id], self._pieces[node.id] = node.map_from_camera, node.piece
