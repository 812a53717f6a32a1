"""`run --ros`, `up` and `play`."""

import json
import subprocess

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from outside import PATIENCE, SPLAT_SLAM, Client, running, stamp_ns, up
from recordings import FRAMES, write_robot_bag, write_room
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core.trajectory import read_trajectory


def splat_slam(folder, *arguments):
    command = [*SPLAT_SLAM, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=3 * PATIENCE, check=False
    )


def test_run_with_ros_writes_the_usual_files_and_leaves_no_process(tmp_path):
    recording = write_room(tmp_path / "room")
    command = [*SPLAT_SLAM, "run", recording, "--ros", "--holdout", "3", "--out", "out"]
    with running(command, tmp_path) as program:
        assert program.process.wait(3 * PATIENCE) == 0 and not program.members()
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert report["frames"] == FRAMES == report["tracked"] + report["lost"] + report["dropped"]
    assert len(read_trajectory(tmp_path / "out/trajectory.txt")) == report["tracked"] > 0
    assert report["source"] == "room" and report["splats"] > 1000
    assert all(round(30 * (stamp - 1)) % 3 == 2 for stamp in report["holdout_stamps"])
    assert all(round(30 * (stamp - 1)) % 3 != 2 for stamp in report["keyframe_stamps"])


def test_play_waits_so_that_no_frame_of_a_robots_bag_is_lost(tmp_path):
    bag, run = write_robot_bag(tmp_path / "bag")
    with Client() as client, up(tmp_path, "--use-sim-time", "--out", "out") as nodes:
        tf, odometry = client.record(TFMessage, "/tf", 1000), client.record(Odometry, "odom")
        client.status("tracking")
        assert splat_slam(tmp_path, "play", bag, "--wait", "--rate", "100").returncode == 0
        client.wait(lambda: len(odometry) >= FRAMES and tf)
        assert nodes.interrupt() == 0
    stamps = [run.recording.stamp_ns(index) for index in range(FRAMES)]
    assert [stamp_ns(message) for message in odometry] == stamps
    assert odometry[0].child_frame_id == "base_link"
    assert max(stamp_ns(message.transforms[0]) for message in tf) < stamps[-1] + 10**9
    assert json.loads((tmp_path / "out/report.json").read_text())["source"] == "bag"
    poses = read_trajectory(tmp_path / "out/trajectory.txt").poses
    assert len(poses) == FRAMES and np.abs(poses[:, 2, 3] - 0.5).max() < 0.02


def test_play_publishes_the_recorded_time(tmp_path):
    bag, _ = write_robot_bag(tmp_path / "bag")
    # Slowly: a listener that has missed a new process's first announcements hears one 3 s later.
    with Client() as client, running([*SPLAT_SLAM, "play", bag, "--rate", "0.1"], tmp_path):
        clock = client.record(Clock, "/clock")
        assert client.wait(lambda: clock)[-1].clock.sec == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["up", "--only", "traking"], "choose from tracking"),
        (["up", "--namespace", "my robot"], "no ROS namespace"),
        (["up", "--remap", "color"], "FROM:=TO"),
        (["up", "--set", "frames.bse=x"], "frames.base"),
        (["up", "--only", "mapping", "--map", "nowhere"], "does not exist"),
        (["up", "--only", "mapping", "--out", "."], "--force"),
        (["play", "nowhere"], "nowhere"),
        (["play", ".", "--rate", "0"], "above 0"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, words):
    (tmp_path / "notes.txt").write_text("mine")
    result = splat_slam(tmp_path, *arguments)
    assert result.returncode == 2 and words in result.stderr and "Traceback" not in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
