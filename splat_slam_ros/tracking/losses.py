"""Counts why frames got no pose, so that a run that loses most of them can say so."""

from collections import Counter
from enum import Enum

_FEWEST_FRAMES = 10


class Cause(Enum):
    NO_DEPTH = "had too little depth; check the depth's unit, input.min_depth and input.max_depth"
    UNALIGNED = (
        "did not fit the frame before; check the intrinsics and that depth is registered to "
        "colour, and record with less motion between frames"
    )
    BARE = "showed too little to hold the pose, as a bare wall does; add wheel odometry or an IMU"
    UNPLACED = "were not recognised in the map; start in, or go back to, a place that it shows"


class Losses:
    def __init__(self) -> None:
        self.frames = 0
        self._causes: Counter[Cause] = Counter()

    def note(self, cause: Cause | None) -> None:
        self.frames += 1
        if cause is not None:
            self._causes[cause] += 1

    def warning(self, recovered: int = 0) -> str | None:
        """`recovered` frames got a pose later, when their piece of map joined."""
        lost = self._causes.total() - recovered
        if self.frames < _FEWEST_FRAMES or 2 * lost <= self.frames:
            return None
        reasons = " ".join(
            f"{count} {cause.value}." for cause, count in self._causes.most_common(2)
        )
        return (
            f"Tracking lost most frames: {lost} of {self.frames} have no pose in the map. {reasons}"
        )
