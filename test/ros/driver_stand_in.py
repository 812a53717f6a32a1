"""Publishes as the RealSense driver does: in a process of its own, with the middleware's default
QoS, at 30 Hz, and each image once. Its DDS profile is whatever its environment names."""

import argparse
import time

import numpy as np
from nav_msgs.msg import Odometry
from outside import Client
from rclpy.qos import qos_profile_system_default
from sensor_msgs.msg import CameraInfo
from stand_ins import camera_info, header, image

from splat_slam_ros.core.camera import Camera


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size")
    parser.add_argument("--color", default="image_raw")
    parser.add_argument("--frames", type=int, default=450)
    parser.add_argument("--wait", metavar="NAMESPACE", help="wait for each frame's odometry")
    options = parser.parse_args()
    width, height = map(int, options.size.split("x"))
    camera = Camera(width, height, 600, 600, width / 2, height / 2)
    pattern = np.random.default_rng(0).integers(0, 255, (height // 16, width // 16, 3), np.uint8)
    topics = {
        "color/camera_info": camera_info(0, camera),
        f"color/{options.color}": image(0, pattern.repeat(16, 0).repeat(16, 1), "rgb8"),
        "aligned_depth_to_color/image_raw": image(0, np.full((height, width), 2000, "u2"), "16UC1"),
    }
    with Client("/camera/camera") as client:
        odometry = client.record(Odometry, f"{options.wait}/odom") if options.wait else None
        publishers = [
            client.node.create_publisher(
                type(message),
                topic,
                10 if isinstance(message, CameraInfo) else qos_profile_system_default,
            )
            for topic, message in topics.items()
        ]
        client.wait(lambda: all(each.get_subscription_count() for each in publishers))
        client.happens(lambda: False, 1.0)  # the other side connects a moment later
        began = time.monotonic()
        for number in range(options.frames):
            time.sleep(max(0, began + number / 30 - time.monotonic()))
            stamp = header(time.time_ns())
            for publisher, message in zip(publishers, topics.values(), strict=True):
                message.header = stamp
                publisher.publish(message)
            if odometry is not None:
                client.wait(lambda number=number: len(odometry) > number)
        client.happens(lambda: False, 0.2)
    print(f"Sent {options.frames}")


if __name__ == "__main__":
    main()
