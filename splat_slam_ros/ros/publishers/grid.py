"""`grid` and `/map`."""

import array

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.navigation.grid import UNKNOWN, Grid
from splat_slam_ros.navigation.grid_builder import GridBuilder
from splat_slam_ros.ros import convert, qos
from splat_slam_ros.ros.pace import Pace
from splat_slam_ros.settings.config import Config

# Each turn draws so few keyframes that the mapper's other work goes on meanwhile.
_KEYFRAMES_AT_ONCE = 4
# A robot drives by the grid, so it comes before the splats' looks.
_SHARE = 0.3


class GridPublisher:
    """Draws nothing until somebody first subscribes."""

    def __init__(self, node: Node, config: Config) -> None:
        self._clock, self._config = node.get_clock(), config
        topics = {node.resolve_topic_name(name): name for name in ("grid", "/map")}
        self._publishers = [
            node.create_publisher(OccupancyGrid, name, qos.latched()) for name in topics.values()
        ]
        self.pace = Pace(config.ros.map_period, _SHARE)
        self._builder = GridBuilder(config)
        self._atlas: Atlas | None = None
        self._was_wanted = self._has_published = self.busy = self.is_behind = False
        self._newest = -1  # keyframe that has been drawn

    def change_settings(self, config: Config) -> None:
        """The old grid stands until the new one is whole."""
        if config.grid != self._config.grid:
            self._config, self._builder = config, GridBuilder(config)

    def update(self, atlas: Atlas) -> None:
        self._was_wanted |= any(each.get_subscription_count() for each in self._publishers)
        if atlas is not self._atlas:
            self._atlas, self._builder = atlas, GridBuilder(self._config)
            if self._has_published and not len(atlas.poses):
                cells = np.full((1, 1), UNKNOWN, np.int8)
                self._publish(Grid(cells, self._config.grid.resolution, (0.0, 0.0)))
        if self._was_wanted and (self.busy or self.pace.due()):
            with self.pace.working():
                self._draw(atlas)
        self.is_behind = self._was_wanted and (self.busy or atlas.poses.newest != self._newest)

    def _draw(self, atlas: Atlas) -> None:
        changed = self._builder.update(atlas, _KEYFRAMES_AT_ONCE)
        self.busy, self._newest = self._builder.busy, atlas.poses.newest
        if changed and (grid := self._builder.grid()) is not None:
            self._publish(grid)

    def _publish(self, grid: Grid) -> None:
        header = convert.header(self._clock.now().nanoseconds, self._config.frames.map)
        message = OccupancyGrid(header=header, data=array.array("b", grid.cells.tobytes()))
        info = message.info
        info.map_load_time, info.resolution = header.stamp, grid.resolution
        info.height, info.width = grid.cells.shape
        info.origin.position.x, info.origin.position.y = map(float, grid.origin)
        for publisher in self._publishers:
            publisher.publish(message)
        self._has_published = True
