"""`splats`: the blocks that have changed."""

import time

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.io.export.splat_files import PLY_FIELDS, ply_rows
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.ros import cdr, qos
from splat_slam_ros.ros.pace import Pace
from splat_slam_ros.ros.publishers.block_watch import BlockWatch
from splat_slam_ros.settings.config import Config

_POINT = np.dtype([*((name, "<f4") for name in PLY_FIELDS), ("block", "<u4"), ("version", "<u4")])
_POINTS_IN_A_MESSAGE = 200_000
_HISTORY = 10


class SplatPublisher:
    def __init__(self, node: Node, config: Config) -> None:
        self._clock, self._frame = node.get_clock(), config.frames.map
        self._publisher = node.create_publisher(PointCloud2, "splats", qos.reliable(_HISTORY))
        self.pace = Pace(config.ros.map_period)
        self._watch = BlockWatch()
        self._version = 0

    def resend(self) -> None:
        self._watch.forget()

    def update(self, atlas: Atlas) -> None:
        if self.pace.due() and self._publisher.get_subscription_count():
            with self.pace.working():
                self._publish(atlas)

    def _publish(self, atlas: Atlas) -> None:
        # Counting from the time keeps versions rising through a restart of the node.
        version = max(self._version + 1, int(time.time()))
        tables, count = [], 0
        for block, params in self._watch.changes(atlas):
            tables.append(_table(block, version, params))
            count += len(params)
            if count >= _POINTS_IN_A_MESSAGE:
                break
        if tables:
            self._version, now = version, self._clock.now().nanoseconds
            table = np.concatenate(tables).view(_POINT)[:, 0]
            self._publisher.publish(cdr.write_cloud(now, self._frame, table))


def _table(block: int, version: int, params: Array) -> Array:
    rows = np.zeros((max(len(params), 1), len(PLY_FIELDS) + 2), "<u4")
    if len(params):
        rows[:, :-2] = ply_rows(params).view("<u4")
    else:
        rows.view("<f4")[0, 0] = np.nan
    rows[:, -2:] = block, version
    return rows
