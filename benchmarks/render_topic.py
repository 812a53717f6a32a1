"""How many images a second come on `render/color`, while `render/pose` flies along a saved map."""

import argparse
import os
import tempfile
import time
from pathlib import Path

from live import PRIVATE_GRAPH, nodes
from reporting import machine

from splat_slam_ros.core import se3
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.ros.bringup import NAMESPACE
from splat_slam_ros.ros.environment import ros_node

ASKED_HZ = 60


def fly(poses, seconds, speed):
    """The times at which images came. `speed` is in poses of the path a second."""
    from geometry_msgs.msg import PoseStamped
    from sensor_msgs.msg import Image

    from splat_slam_ros.ros import qos
    from splat_slam_ros.ros.event_loop import EventLoop

    arrivals = []
    with ros_node("benchmark", NAMESPACE) as node:
        loop, asking = EventLoop(node), node.create_publisher(PoseStamped, "render/pose", 1)

        def note(_):
            arrivals.append(time.monotonic())

        def ask():
            flown = time.monotonic() - arrivals[0] if arrivals else 0.0
            index, share = divmod(speed * flown % (len(poses) - 1), 1)
            one, other = poses[int(index) : int(index) + 2]
            pose = one @ se3.exp(share * se3.log(se3.inverse(one) @ other))
            message = PoseStamped()
            place, turn = message.pose.position, message.pose.orientation
            place.x, place.y, place.z = pose[:3, 3].tolist()
            turn.x, turn.y, turn.z, turn.w = se3.xyzw_from_pose(pose).tolist()
            asking.publish(message)

        loop.subscribe(Image, "render/color", note, qos.reliable(5), raw=True)
        loop.every(1 / ASKED_HZ, ask)
        while not arrivals or time.monotonic() < arrivals[0] + seconds:
            loop.spin_once(1 / ASKED_HZ)
    return arrivals


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("--seconds", type=float, default=20)
    arguments = parser.parse_args()
    os.environ.update(PRIVATE_GRAPH)
    path = read_trajectory(arguments.map / "trajectory.txt")
    speed = 1e9 * (len(path) - 1) / (path.stamps_ns[-1] - path.stamps_ns[0])
    options = ["--map", arguments.map.resolve(), "--localize", "--set", "ros.render_period=0.01"]
    with tempfile.TemporaryDirectory() as folder, nodes(*options, "--out", folder):
        arrivals = fly(path.poses, arguments.seconds, speed)
    rate = (len(arrivals) - 1) / (arrivals[-1] - arrivals[0])
    print(f"{machine()}\n\n{rate:.1f} images a second")


if __name__ == "__main__":
    main()
