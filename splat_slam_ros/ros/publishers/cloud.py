"""`cloud`: the whole map as coloured points, thinned to a fixed size."""

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.io.export.splat_files import opacities, ply_rows, to_bytes
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.layout import COLOR
from splat_slam_ros.ros import cdr, convert, qos
from splat_slam_ros.ros.pace import Pace
from splat_slam_ros.ros.publishers.block_watch import BlockWatch
from splat_slam_ros.settings.config import Config

_FIELDS = ("x", "y", "z", "normal_x", "normal_y", "normal_z", "rgb")
# Fainter splats only tint a surface, and would be stray points.
_SOLID_OPACITY = 0.3
# While nobody listens, the latched message is renewed this many times less often.
_UNWATCHED_PATIENCE = 10.0


class CloudPublisher:
    def __init__(self, node: Node, config: Config) -> None:
        self._clock, self._frame = node.get_clock(), config.frames.map
        self._most = config.ros.cloud_points
        self._publisher = node.create_publisher(PointCloud2, "cloud", qos.latched())
        self.pace = Pace(config.ros.map_period)
        self._watch = BlockWatch()
        self._points: dict[int, Array] = {}  # by block
        self._stride = 1
        self._was_wanted = False

    def update(self, atlas: Atlas) -> None:
        wanted = bool(self._publisher.get_subscription_count())
        self._was_wanted |= wanted
        if self._was_wanted and self.pace.due(1.0 if wanted else _UNWATCHED_PATIENCE):
            with self.pace.working():
                self._publish(atlas)

    def _publish(self, atlas: Atlas) -> None:
        if self._stride > 1 and atlas.splat_count < self._most * self._stride / 4:
            self._stride = 1  # another, smaller map
            self._watch.forget()
        changed = False
        count = sum(map(len, self._points.values()))
        for block, params in self._watch.changes(atlas):
            changed = True
            count -= len(self._points.get(block, ()))
            self._points[block] = _points(params[:: self._stride])
            count += len(self._points[block])
            if count > 2 * self._most and self._stride < len(params):
                self._stride *= 2
                self._points = {key: rows[::2].copy() for key, rows in self._points.items()}
                count = sum(map(len, self._points.values()))
        if changed:
            rows = np.concatenate(list(self._points.values()))
            if len(rows) > self._most:
                rows = rows[np.linspace(0, len(rows) - 1, self._most).astype(np.intp)]
            table = convert.float_table(rows, _FIELDS)
            now = self._clock.now().nanoseconds
            self._publisher.publish(cdr.write_cloud(now, self._frame, table))


def _points(params: Array) -> Array:
    params = params[opacities(params) >= _SOLID_OPACITY]
    red, green, blue = to_bytes(params[:, COLOR]).astype("<u4").T
    return np.column_stack([ply_rows(params)[:, :6], (red << 16 | green << 8 | blue).view("<f4")])
