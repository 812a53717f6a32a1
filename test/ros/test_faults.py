"""Nodes that die, and cameras that misbehave."""

import json
import signal

import numpy as np
import pytest
from outside import Client, matrix, up
from stand_ins import RealSense, remappings, room_frame, room_pose
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core import se3
from splat_slam_ros.core.trajectory import read_trajectory


def errors(out, camera):
    """By the room's frame: how far its saved pose is off, in metres."""
    trajectory = read_trajectory(out / "trajectory.txt")
    stamps = np.array(list(camera.indices))
    indices = [camera.indices[stamps[np.abs(stamps - at).argmin()]] for at in trajectory.stamps_ns]
    map_from_world = trajectory.poses[0] @ se3.inverse(room_pose(indices[0]))
    return {
        index: se3.distance(se3.inverse(map_from_world @ room_pose(index)) @ pose)
        for index, pose in zip(indices, trajectory.poses, strict=True)
    }


def test_each_node_is_restarted_and_catches_up(tmp_path):
    options = ["--namespace", "/faults/splat_slam", "--set", "ros.autosave_period=0.5"]
    with Client("/faults/splat_slam") as client, up(tmp_path, *remappings(), *options) as nodes:
        camera, tf = RealSense(client), client.record(TFMessage, "/faults/tf", 1000)
        camera.walk(range(10))
        client.wait_for_status("mapping", saved=True)

        nodes.kill_node("mapping")
        camera.walk(range(10, 20))
        nodes.wait_for("Resuming from")
        nodes.wait_for("Mapping is back")
        # Until the client has discovered the new process, a call would go to the dead one.
        client.wait_for_status("mapping", tracking_connected=True)

        nodes.kill_node("loop_closure")
        camera.walk(range(20, 26))
        nodes.wait_for("loop_closure node ended")
        assert client.call("save").success
        client.wait_for_status("loop_closure", keyframes=client.status("mapping")["keyframes"])

        before = camera.locate(25)
        nodes.kill_node("tracking")
        nodes.wait_for("tracking node ended")
        assert camera.locate(25) == pytest.approx(before, abs=0.03)
        camera.walk(range(26, 32))
        assert nodes.interrupt() == 0 and not nodes.members()
    (out,) = tmp_path.glob("splat_slam_*")
    found = errors(out, camera)
    assert set(found) == set(range(32)) and max(found.values()) < 0.03
    assert all(np.isfinite(matrix(message.transforms[0].transform)).all() for message in tf)


def test_late_nodes_and_a_camera_that_stops_changes_size_and_goes_back_in_time(tmp_path):
    namespace = ["--namespace", "/late/splat_slam"]
    with (
        Client("/late/splat_slam") as client,
        up(tmp_path, *namespace, *remappings(), "--only", "tracking") as robot,
    ):
        robot.wait_for("/camera/camera/color/image_raw is silent")
        camera = RealSense(client)
        camera.walk(range(10))
        with up(tmp_path, *namespace, "--only", "mapping,loop_closure", "--out", "out") as rest:
            client.wait_for_status("tracking", state="waiting")
            for index in range(10, 16):
                camera.show(index, room_frame(index, (424, 318)))
            camera.stamp -= 100 * 10**9
            camera.odometry.clear()
            camera.walk(range(16, 22))
            assert rest.interrupt() == 0
        camera.walk(range(22, 24))
        robot.process.send_signal(signal.SIGKILL)
        client.wait(lambda: not robot.members())
    found = errors(tmp_path / "out", camera)
    assert set(found) == set(range(22)) and max(found.values()) < 0.03
    assert "backwards" in str(json.loads((tmp_path / "out/report.json").read_text())["warnings"])
