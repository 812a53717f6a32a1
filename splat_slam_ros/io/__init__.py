"""Recordings and messages as frames."""

from splat_slam_ros.io.opening import open_source
from splat_slam_ros.io.source import Source

__all__ = ["Source", "open_source"]
