"""What every reader is given and gives back."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.trajectory import SECOND_NS, format_stamp
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.settings.frames import FrameSettings

_log = logging.getLogger(__name__)
_NOMINAL_RATE = 30


class DamagedFrameError(InputError):
    """A fault that costs one frame only. `cause` is the heading under which it is counted."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


@dataclass
class Notes:
    """What the report should say about the input."""

    warnings: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            _log.warning("%s", message)

    def skip(self, fault: DamagedFrameError, count: int = 1) -> None:
        if not self.skipped[fault.cause]:
            self.warn(f"Skipping frames ({fault.cause}): {fault}")
        self.skipped[fault.cause] += count


@dataclass(frozen=True)
class Request:
    """What the user said about the input, and where a reader leaves its remarks."""

    calibration: Calibration | None = None
    depth_scale: float | None = None
    topics: tuple[str, ...] = ()
    notes: Notes = field(default_factory=Notes)


@dataclass(frozen=True)
class Pair:
    """A frame that is not yet decoded, so that passing over it costs next to nothing."""

    stamp_ns: int
    load: Callable[[], Frame]
    hints: Callable[[FrameSettings], Hints | None] | None = None


@dataclass(frozen=True)
class Recording:
    kind: str
    count: int  # the most pairs that `pairs` gives
    pairs: Callable[[], Iterable[Pair]]
    has_lidar: bool = False
    # A rig's cameras by name, beginning with this one.
    rig: Mapping[str, Callable[[], Iterable[Pair]]] = field(default_factory=dict)


def repeated_stamp(stamp_ns: int) -> DamagedFrameError:
    return DamagedFrameError("repeated stamp", f"{format_stamp(stamp_ns)} occurs more than once.")


def nominal_stamp(index: int) -> int:
    """index/30 seconds, to the microsecond, for input without stamps."""
    return round(index * SECOND_NS / _NOMINAL_RATE / 1000) * 1000
