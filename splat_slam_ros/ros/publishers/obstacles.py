"""`obstacles` and `ground`, for a local costmap."""

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.navigation.obstacles import ObstacleFinder
from splat_slam_ros.ros import cdr, convert, qos
from splat_slam_ros.ros.pace import Pace
from splat_slam_ros.settings.config import Config

# Costmaps update five to ten times a second.
_PERIOD = 0.09


class ObstaclePublisher:
    def __init__(self, node: Node, config: Config) -> None:
        self._find = ObstacleFinder(config)
        self._pace = Pace(_PERIOD)
        self._publishers = [
            node.create_publisher(PointCloud2, topic, qos.reliable(5))
            for topic in ("obstacles", "ground")
        ]

    def publish(self, frame: Frame, camera_frame: str, map_from_camera: Pose | None) -> None:
        if self._pace.due() and any(each.get_subscription_count() for each in self._publishers):
            with self._pace.working():
                found = self._find(frame, map_from_camera)
                clouds = (found.obstacles, found.ground)
                for publisher, points in zip(self._publishers, clouds, strict=True):
                    table = convert.float_table(points, ("x", "y", "z"))
                    publisher.publish(cdr.write_cloud(frame.stamp_ns, camera_frame, table))
