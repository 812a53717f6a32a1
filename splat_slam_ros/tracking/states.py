"""What the tracker knows between two frames. It is always in one of three states."""

from dataclasses import dataclass
from typing import TypeAlias

from splat_slam_ros.sensors.odometer import AlignedFrame
from splat_slam_ros.tracking.placement import Placement
from splat_slam_ros.tracking.search import Search


@dataclass(frozen=True, eq=False)
class Tracking:
    """The frame is aligned to a reference that has a place in the map."""

    aligned: AlignedFrame
    placement: Placement


@dataclass(frozen=True, eq=False)
class Searching:
    """Frames are aligned to each other, but their place in the map is not known."""

    aligned: AlignedFrame
    search: Search


@dataclass(frozen=True, eq=False)
class Lost:
    """The frame was of no use, so the next has nothing to be aligned to."""

    search: Search
    aligned: None = None


TrackerState: TypeAlias = Tracking | Searching | Lost
