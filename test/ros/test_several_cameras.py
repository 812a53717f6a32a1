"""Two cameras that are not synchronised, through the three nodes."""

import time

import hall
import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from outside import LATCHED, PATIENCE, Client, matrix, stamp_ns, up
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from stand_ins import camera_info, image, transforms
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core import se3
from splat_slam_ros.core.trajectory import read_trajectory

MOUNTS = {"": hall.mounting(-90, 0, height=0.9), "left/": hall.mounting(60)}
COUNT, PERIOD_NS = 70, 33_333_333


def path(seconds):
    return hall.driving(seconds, y=-1.2, weave=0.03)


class Rig:
    """The first camera faces a bare wall. Each frame waits for tracking's answer."""

    def __init__(self, client):
        self.client, self.stamp, self.truths = client, time.time_ns(), {}
        world, publisher = hall.build(right=hall.BARE), client.node.create_publisher
        self._bases = path(np.arange(COUNT) / 30)
        self._runs = {
            name: hall.record(world, COUNT, path, mount, 1) for name, mount in MOUNTS.items()
        }
        kinds = {"color/camera_info": CameraInfo, "color/image": Image, "depth/image": Image}
        self._publishers = {
            name: [publisher(kind, name + topic, 5) for topic, kind in kinds.items()]
            for name in MOUNTS
        }
        links = [("base_link", f"{name}optical", mount) for name, mount in MOUNTS.items()]
        publisher(TFMessage, "/tf_static", LATCHED).publish(transforms(self.stamp, *links))
        self._odometry = client.record(Odometry, "odom")

    def show(self, name, index):
        frame, optical = self._runs[name].frames[index], f"{name}optical"
        first, deadline = self.stamp + 1, time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            self.stamp += PERIOD_NS
            self.truths[self.stamp] = se3.inverse(self._bases[0]) @ self._bases[index]
            info, color, depth = self._publishers[name]
            info.publish(camera_info(self.stamp, frame.camera, optical))
            color.publish(image(self.stamp, frame.color, "rgb8", optical))
            depth.publish(image(self.stamp, frame.depth, "32FC1", optical))
            heard = self._odometry
            if self.client.happens(lambda h=heard: h and stamp_ns(h[-1]) >= first, 2.0):
                return
        raise AssertionError("tracking does not answer")


def test_two_cameras_give_one_pose_and_a_silent_one_is_named(tmp_path):
    options = ["--set", "ros.extra_cameras=left", "--out", "out"]
    with Client() as client, up(tmp_path, *options) as nodes:
        rig, poses = Rig(client), client.record(PoseWithCovarianceStamped, "pose")
        obstacles = client.record(PointCloud2, "left/obstacles")
        rig.show("", 0)
        rig.show("left/", 0)
        for index in range(1, 50):
            rig.show("left/" if index % 2 else "", index)
        client.happens(lambda: False, 2.1)
        for index in range(50, COUNT):
            rig.show("left/", index)
        client.wait_for_status("tracking", silent_cameras="/splat_slam/color/image")
        assert nodes.interrupt() == 0
    assert len(poses) >= COUNT
    for pose in poses:
        assert se3.distance(se3.inverse(rig.truths[stamp_ns(pose)]) @ matrix(pose.pose.pose)) < 0.05
    assert {each.header.frame_id for each in obstacles} == {"left/optical"}
    saved = read_trajectory(tmp_path / "out" / "trajectory.txt")
    assert len(saved) >= COUNT
    for stamp, pose in zip(saved.stamps_ns.tolist(), saved.poses, strict=True):
        miss = se3.inverse(rig.truths[stamp] @ MOUNTS[""]) @ pose
        assert se3.distance(miss) < 0.05 and se3.angle(miss) < 0.05
