"""The occupancy grid, in the conventions of nav_msgs/OccupancyGrid."""

from dataclasses import dataclass

from splat_slam_ros.core.arrays import Array

UNKNOWN = -1
FREE = 0
OCCUPIED = 100


@dataclass(frozen=True, eq=False)
class Grid:
    cells: Array  # (H, W) int8; columns run along the map's x, and rows along its y
    resolution: float  # metres
    origin: tuple[float, float]  # the lowest corner of cell [0, 0]; a multiple of the resolution
