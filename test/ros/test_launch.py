"""The launch files under `ros2 launch`. They need a ROS installation with this package sourced."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from nav2_driver import is_installed, launch_command
from nav_msgs.msg import OccupancyGrid, Odometry
from outside import LATCHED, PATIENCE, Client, running
from recordings import FRAMES, write_room
from stand_ins import REALSENSE_TOPICS, RealSense

from splat_slam_ros.synth import files, generate

pytestmark = pytest.mark.skipif(not is_installed("splat_slam_ros"), reason="needs ros2 launch")

DRIVER = """
from launch import LaunchDescription
from launch.actions import OpaqueFunction

def generate_launch_description():
    profile = lambda context: context.environment.get("FASTRTPS_DEFAULT_PROFILES_FILE")
    tell = lambda c: print("DRIVER", dict(c.launch_configurations), profile(c), flush=True)
    return LaunchDescription([OpaqueFunction(function=tell)])
"""
RVIZ = '#!/bin/sh\necho "$@" > rviz_arguments\n'


@pytest.fixture
def launch(tmp_path):
    """With stand-ins for the camera's driver and for RViz, which tell how they were started."""
    prefix = tmp_path / "prefix"
    contents = {
        "share/ament_index/resource_index/packages/realsense2_camera": "",
        "share/ament_index/resource_index/packages/rviz2": "",
        "share/realsense2_camera/launch/rs_launch.py": DRIVER,
        "lib/rviz2/rviz2": RVIZ,
    }
    for name, text in contents.items():
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).write_text(text)
        (prefix / name).chmod(0o755)
    path = f"{prefix}:{os.environ['AMENT_PREFIX_PATH']}"
    env = os.environ | {"AMENT_PREFIX_PATH": path, "DISPLAY": ":99", "PYTHONUNBUFFERED": "1"}

    @contextmanager
    def start(name, *arguments):
        command = launch_command(name, *arguments)
        if shutil.which("ros2"):
            command = ["ros2", "launch", "splat_slam_ros", f"{name}.launch.py", *arguments]
        with running(command, tmp_path, env) as program:
            yield program

    return start


def tracked(folder):
    return json.loads((folder / "report.json").read_text())["tracked"]


def test_realsense_attaches_to_a_driver_restarts_a_node_and_saves(launch, tmp_path):
    with Client() as client:
        camera, grids = RealSense(client), client.record(OccupancyGrid, "/map", LATCHED)
        with launch("realsense") as nodes:
            camera.walk(range(8))
            client.wait(lambda: grids)
            nodes.kill_node("mapping")
            camera.walk(range(8, 12))
            nodes.wait_for("Mapping is back")
            assert nodes.interrupt() == 0 and not nodes.members()
            assert "DRIVER" not in nodes.output
    (out,) = tmp_path.glob("splat_slam_*")
    assert tracked(out) >= 12
    assert "splat_slam.rviz" in (tmp_path / "rviz_arguments").read_text()


def test_realsense_starts_the_driver_in_a_robots_namespace(launch, tmp_path):
    with launch("realsense", "namespace:=/r1/splat_slam", "only:=tracking", "imu:=true") as nodes:
        nodes.wait_for("/r1/camera/camera/aligned_depth_to_color/image_raw is silent")
        nodes.interrupt()
    (told,) = (line for line in nodes.output.splitlines() if line.startswith("DRIVER"))
    for words in ("'align_depth.enable': 'true'", "'/r1/camera'", "'/r1/tf_static'", "enable_gyro"):
        assert words in told
    assert "params_file" not in told and "fastdds.xml" in told and "module.color_profile" in told
    assert "/splat_slam/cloud:=/r1/splat_slam/cloud" in (tmp_path / "rviz_arguments").read_text()


def test_realsense_starts_a_driver_for_each_serial_number(launch):
    with launch("realsense", "serials:=012,_345", "only:=tracking", "driver:=true") as nodes:
        nodes.wait_for("/camera/camera2/aligned_depth_to_color/image_raw is silent")
        nodes.interrupt()
    first, second = (line for line in nodes.output.splitlines() if line.startswith("DRIVER"))
    assert "'serial_no': '_012'" in first and "'camera_name': 'camera'" in first
    assert "'serial_no': '_345'" in second and "'camera_name': 'camera2'" in second


def test_rgbd_takes_topics_and_a_parameter_file(launch, tmp_path):
    (tmp_path / "robot.yaml").write_text("/**:\n  ros__parameters:\n    frames: {odom: wheels}\n")
    names = ("color_topic", "camera_info_topic", "depth_topic")
    topics = [f"{a}:={b}" for a, b in zip(names, REALSENSE_TOPICS.values(), strict=True)]
    arguments = ["params_file:=robot.yaml", "rviz:=false", "out:=2025", *topics]
    with Client() as client, launch("rgbd", *arguments) as nodes:
        camera = RealSense(client)
        camera.walk(range(5))
        assert client.call("save").success and camera.odometry[0].header.frame_id == "wheels"
        assert nodes.interrupt() == 0
    assert tracked(tmp_path / "2025") >= 5 and not (tmp_path / "rviz_arguments").exists()


def test_replay_loses_no_frame(launch, tmp_path):
    recording = write_room(tmp_path / "my room")
    with launch("replay", f"input:={recording}", "exit_at_end:=true", "out:=out") as nodes:
        assert nodes.process.wait(3 * PATIENCE) == 0 and not nodes.members()
    assert tracked(tmp_path / "out") == FRAMES


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs ros2 run")
def test_lidar_maps_a_street(launch, tmp_path):
    street = tmp_path / "street"
    files.write_recording(generate("street", frames=5), street, lambda _: None)
    remappings = {
        "color/image": "/camera/color/image_raw",
        "color/camera_info": "/camera/color/camera_info",
        "points": "/points",
    }
    play = ["ros2", "run", "splat_slam_ros", "splat-slam", "play", street, "--wait"]
    play += [f"--remap={name}:={topic}" for name, topic in remappings.items()]
    with Client() as client, launch("lidar", "use_sim_time:=true", "out:=out") as nodes:
        odometry = client.record(Odometry, "odom")
        subprocess.run(play, check=True, timeout=3 * PATIENCE)
        client.wait(lambda: len(odometry) == 5)
        assert nodes.interrupt() == 0
    assert tracked(tmp_path / "out") == 5


def test_sim_starts_the_robot_and_the_nodes(launch, tmp_path):
    with launch("sim", "scene:=room", "sim_args:=--seconds 2", "out:=out", "rviz:=false") as nodes:
        assert nodes.process.wait(3 * PATIENCE) == 0 and "Collisions: 0" in nodes.output
    assert tracked(tmp_path / "out") >= 25


def test_bad_input_ends_the_launch(launch):
    with launch("rgbd", "map:=nowhere", "rviz:=false") as nodes:
        nodes.process.wait(PATIENCE)
        assert "nowhere does not exist" in nodes.output and not nodes.members()
