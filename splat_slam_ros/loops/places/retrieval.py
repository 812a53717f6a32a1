"""Finds keyframes that look alike, with thresholds from self-similarity (LoopSplat, 3.3)."""

from collections.abc import Iterable

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.graph.edges import RECENT
from splat_slam_ros.loops.places.table import Table

# A place's self-similarity is the median of its similarity to this many keyframes before it.
_NEIGHBOURS = 8
_CANDIDATES = 2


def candidates(ranked: Iterable[int]) -> list[int]:
    """The best keyframes of different visits, so that a twin room cannot take every place."""
    chosen: list[int] = []
    for keyframe in ranked:
        if all(abs(keyframe - other) >= RECENT for other in chosen):
            chosen.append(keyframe)
        if len(chosen) == _CANDIDATES:
            break
    return chosen


class Retrieval:
    def __init__(self) -> None:
        self._keyframes: list[int] = []
        self._row: dict[int, int] = {}
        self._descriptors = Table()
        self._self_similarity = Table()

    def add(self, keyframe: int, descriptor: Array) -> None:
        before = self._descriptors.rows[-_NEIGHBOURS:]
        typical = np.sort(before @ descriptor)[(len(before) - 1) // 2] if len(before) else np.inf
        self._self_similarity.append(np.array(typical, np.float32))
        self._descriptors.append(descriptor)
        self._row[keyframe] = len(self._keyframes)
        self._keyframes.append(keyframe)

    def similarity(self, first: int, second: int) -> float:
        descriptors = self._descriptors.rows
        return float(descriptors[self._row[first]] @ descriptors[self._row[second]])

    def ranked(self, descriptor: Array) -> list[int]:
        """Every keyframe, the most similar first."""
        if not self._keyframes:
            return []
        order = np.argsort(-(self._descriptors.rows @ descriptor), kind="stable")
        return [self._keyframes[row] for row in order.tolist()]

    def alike(self, keyframe: int) -> list[int]:
        """The keyframes that resemble this one more than either resembles its own surroundings."""
        own, thresholds = self._row[keyframe], self._self_similarity.rows
        scores = self._descriptors.rows @ self._descriptors.rows[own]
        rows = np.flatnonzero(scores > np.minimum(thresholds, thresholds[own]))
        rows = rows[np.argsort(-scores[rows], kind="stable")]
        return [self._keyframes[row] for row in rows.tolist() if row != own]
