"""`obstacles`, `ground` and `scan`, for a local costmap and a collision monitor.

What stays in the way is also of interest to mapping, which gets a glance at it now and then.
"""

import array
import math
from functools import cached_property
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.navigation.obstacles import ObstacleFinder
from splat_slam_ros.navigation.scan import BEAMS, FARTHEST, LevelScan
from splat_slam_ros.ros import cdr, convert, qos
from splat_slam_ros.ros.links.glances import GlanceSender
from splat_slam_ros.ros.pace import Pace
from splat_slam_ros.ros.parameters import follow_settings
from splat_slam_ros.settings.config import Config

# Costmaps update five to ten times a second. A robot's safety is worth a larger share of the CPU.
_PERIOD, _SHARE = 0.09, 0.2


class ObstaclePublisher:
    def __init__(self, node: Node, config: Config, prefix: str = "") -> None:
        self._node, self._find = node, ObstacleFinder(config)
        self._pace = Pace(_PERIOD, _SHARE)
        self._clouds = [
            node.create_publisher(PointCloud2, prefix + topic, qos.reliable(5))
            for topic in ("obstacles", "ground")
        ]
        self._scan = node.create_publisher(LaserScan, f"{prefix}scan", qos.reliable(5))
        self._glances = GlanceSender(node)
        follow_settings(node, lambda changed: self._find.change_settings(changed.grid))

    def publish(self, frame: Frame, camera_frame: str, map_from_camera: Pose | None) -> None:
        publishers = (*self._clouds, self._scan)
        if self._pace.due() and any(each.get_subscription_count() for each in publishers):
            with self._pace.working():
                found = self._find(frame, map_from_camera)
                clouds = (found.obstacles, found.ground)
                for publisher, points in zip(self._clouds, clouds, strict=True):
                    table = convert.float_table(points, ("x", "y", "z"))
                    publisher.publish(cdr.write_cloud(frame.stamp_ns, camera_frame, table))
                if self._scan.get_subscription_count():
                    self._publish_scan(frame.stamp_ns, camera_frame, found.scan)
        # Mapping finds a glance's pose by its stamp, and has only the first camera's.
        if map_from_camera is not None and not frame.camera_index:
            self._glances.offer(frame)

    def _publish_scan(self, stamp_ns: int, camera_frame: str, scan: LevelScan) -> None:
        """A scan lies in its frame's xy plane, and none of a robot's frames need be level."""
        name, step = f"{camera_frame}_scan", 2 * math.pi / BEAMS
        link = convert.transform(stamp_ns, camera_frame, name, scan.camera_from_scan)
        self._tf.publish(TFMessage(transforms=[link]))
        self._scan.publish(
            LaserScan(
                header=convert.header(stamp_ns, name),
                angle_min=-math.pi,
                angle_max=math.pi - step,
                angle_increment=step,
                range_max=FARTHEST,
                ranges=array.array("f", scan.ranges.tobytes()),
            )
        )

    @cached_property
    def _tf(self) -> Any:
        """Made late: the first frame waits a moment if TF has another publisher."""
        return self._node.create_publisher(TFMessage, "/tf", qos.reliable(100))
