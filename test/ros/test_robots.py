"""Wheeled robots, with odometry of their own, two to a network."""

from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from outside import LATCHED, Client, matrix, up
from stand_ins import LINK_FROM_OPTICAL, RealSense, remappings, transforms
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core import se3
from splat_slam_ros.synth import wheeled_robot

STRIDE = 3


def links(heard):
    return {(t.header.frame_id, t.child_frame_id) for message in heard for t in message.transforms}


def test_outside_odometry_bridges_a_blind_stretch_and_robots_keep_apart(tmp_path):
    run = wheeled_robot(frames=30 * STRIDE, size=(320, 240), clean=True)
    mounting = [("base_link", "camera_link", run.base_from_camera @ se3.inverse(LINK_FROM_OPTICAL))]
    other_options = ["--only", "tracking", "--set", "frames.publish_map_tf=false"]
    with (
        Client("/one/splat_slam") as one,
        Client("/two/splat_slam") as two,
        up(tmp_path, "--namespace", "/one/splat_slam", *remappings("/one")),
        up(tmp_path, "--namespace", "/two/splat_slam", *remappings("/two"), *other_options),
    ):
        wheels = one.node.create_publisher(TFMessage, "/one/tf", 100)
        tf = {name: one.record(TFMessage, f"{name}/tf", 1000) for name in ("/one", "/two", "")}
        grids = one.record(OccupancyGrid, "/one/map", LATCHED)
        one.wait(lambda: wheels.get_subscription_count() == 2)
        camera, other = RealSense(one, "/one", mounting), RealSense(two, "/two")
        camera.before_frame = lambda stamp, index: wheels.publish(
            transforms(stamp, ("odom", "base_link", run.odom_from_base[index]))
        )
        other.walk(range(3))
        for index in range(0, len(run.recording), STRIDE):
            frame = run.recording[index]
            if 10 <= index / STRIDE < 18:
                frame = replace(frame, color=0 * frame.color, depth=0 * frame.depth)
            camera.show(index, frame)

        one.wait(lambda: grids and one.status("tracking")["state"] == "tracking")
        first, last = (matrix(camera.poses[each].pose.pose) for each in (0, -1))
        moved = se3.inverse(run.world_from_base[0]) @ run.world_from_base[index]
        assert se3.distance(moved) > 0.5 and abs(last[2, 3]) < 0.02
        assert se3.inverse(first) @ last == pytest.approx(moved, abs=0.04)

        sent = [each for message in tf["/one"] for each in message.transforms]
        ours = [each for each in sent if each.header.frame_id == "map"]
        assert matrix(ours[-1].transform) @ run.odom_from_base[index] == pytest.approx(
            last, abs=0.01
        )
        assert len(sent) - len(ours) == len(camera.indices)  # the wheels' own, and no more
        assert links(tf["/one"]) == {("map", "odom"), ("odom", "base_link")}
        assert links(tf["/two"]) == {("odom", "camera_link")} and not tf[""]
        assert np.isin(100, grids[-1].data)
        assert two.status("tracking")["frames"] == str(len(other.indices))
        for name in ("/one", "/two"):
            hint = one.node.create_publisher(PoseWithCovarianceStamped, f"{name}/initialpose", 1)
            one.wait(lambda hint=hint: hint.get_subscription_count() == 1)
