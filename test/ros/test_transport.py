"""Images of the driver's real size and QoS, and what Fast DDS keeps in /dev/shm."""

import os
import re
import signal
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from outside import Client, running, up
from stand_ins import remappings

from splat_slam_ros.ros.environment import dds_environment

DRIVER = [sys.executable, Path(__file__).with_name("driver_stand_in.py")]
PROFILES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


@pytest.fixture
def no_profile(monkeypatch):
    for name in (*PROFILES, "ROS_LOCALHOST_ONLY"):
        monkeypatch.delenv(name, raising=False)


def test_each_image_of_a_driver_that_sends_it_once_is_tracked(tmp_path):
    options = ["--only", "tracking", "--namespace", "/driver/splat_slam", *remappings()]
    # A D405 with a driver up to 4.57 names its colour image_rect_raw.
    cameras = [("640x480", "image_raw"), ("848x480", "image_rect_raw")]
    with Client("/driver/splat_slam") as client, up(tmp_path, *options):
        for count, (size, color) in enumerate(cameras, 1):
            command = [
                *DRIVER,
                size,
                "--color",
                color,
                "--frames",
                10,
                "--wait",
                "/driver/splat_slam",
            ]
            with running(command, tmp_path, os.environ | dds_environment()) as driver:
                driver.wait_for("Sent 10")
            client.wait_for_status("tracking", frames=10 * count, dropped=0)


@pytest.mark.parametrize(
    ("distro", "variable", "tag"),
    [
        ("jazzy", 0, "heartbeatPeriod"),
        ("kilted", 1, "heartbeat_period"),
        ("rolling", 1, "heartbeat_period"),
    ],
)
def test_the_profile_is_spelt_as_the_distributions_fast_dds_wants(
    no_profile, monkeypatch, distro, variable, tag
):
    monkeypatch.setenv("ROS_DISTRO", distro)
    profile = ElementTree.parse(dds_environment()[PROFILES[variable]])
    assert profile.find(f".//{{*}}{tag}") is not None
    assert int(profile.findtext(".//{*}segment_size")) > 10 * 848 * 480 * 5


def test_a_killed_node_leaves_nothing_in_shared_memory(tmp_path):
    command = [sys.executable, "-m", "splat_slam_ros.ros.loop_closure_node"]
    with (
        Client("/killed") as client,
        running([*command, "--ros-args", "-r", "__ns:=/killed"], tmp_path) as node,
    ):
        client.status("loop_closure")
        held = [str(path.resolve()) for path in Path(f"/proc/{node.process.pid}/fd").iterdir()]
        segments = re.findall(r"/dev/shm/(fast\w+_[0-9a-f]{16})_el", " ".join(held))
        ports = [Path(name) for name in held if re.fullmatch(r"/dev/shm/\w+_port\d+_el", name)]
        assert segments and ports
        os.killpg(node.process.pid, signal.SIGKILL)
        client.wait(lambda: not any(list(Path("/dev/shm").glob(f"{name}*")) for name in segments))
        client.wait(lambda: not any(port.exists() for port in ports))
