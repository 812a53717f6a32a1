"""The session's life, through the services."""

import hashlib
import json

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.srv import LoadMap
from outside import LATCHED, Client, fill, points, stamp_ns, up
from sensor_msgs.msg import PointCloud2
from stand_ins import LINK_FROM_OPTICAL, RealSense, header, remappings, world_from_link
from std_srvs.srv import SetBool

from splat_slam_ros.core import se3
from splat_slam_ros.core.trajectory import read_trajectory

FILES = {"trajectory.txt", "live.txt", "map.ply", "report.json", "report.html", "session"}
QUICK = ["--set", "ros.map_period=0.2", "--set", "ros.refine_seconds=1"]


def report(folder):
    return json.loads((folder / "report.json").read_text())


def digests(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


def load(client, path):
    return client.call("load", LoadMap, map_url=str(path)).result


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A map of the first 25 frames that Ctrl-C saved, and its map_from_world."""
    folder = tmp_path_factory.mktemp("saved")
    with Client() as client, up(folder, *remappings()) as nodes:
        camera = RealSense(client)
        camera.walk(range(24))
        camera.locate(24)
        assert nodes.interrupt() == 0 and not nodes.members()
    (out,) = folder.glob("splat_slam_*")
    first = read_trajectory(out / "trajectory.txt").poses[0]
    return out, first @ se3.inverse(world_from_link(0) @ LINK_FROM_OPTICAL), camera


def test_ctrl_c_saves_every_frame_in_a_dated_folder(saved):
    out, _, camera = saved
    assert {path.name for path in out.iterdir()} >= FILES
    stamps = read_trajectory(out / "trajectory.txt").stamps_ns
    kept = {sent for sent in camera.indices if abs(stamps - sent).min() <= 1000}
    assert {camera.indices[stamp] for stamp in kept} == set(range(25))
    # Not equal: a pose that is sent before the client is discovered is never heard.
    assert kept >= {stamp_ns(pose) for pose in camera.poses}
    assert report(out)["tracked"] == len(stamps) == len(kept)


def test_save_pause_resume_refine_and_reset(tmp_path):
    out = tmp_path / "my map"
    with Client() as client, up(tmp_path, *remappings(), *QUICK, "--out", out) as nodes:
        assert not client.call("save").success and not client.call("refine").success
        assert not client.call("localize", SetBool, data=True).success
        camera = RealSense(client)
        camera.walk(range(10))

        assert client.call("pause").success
        client.wait_for_status("tracking", state="paused")
        answered, frames = len(camera.odometry), int(client.status("tracking")["frames"])
        camera.publish(10)
        client.wait_for_status("tracking", frames=frames + 1, state="paused")
        reply = client.call("save")
        assert reply.success and reply.message == str(out)
        assert report(out)["tracked"] == len(camera.odometry) == answered
        assert client.call("resume").success
        camera.walk(range(10, 14))

        before = camera.locate(13)
        assert client.call("refine").success
        assert camera.locate(13) == pytest.approx(before, abs=0.02)
        assert client.call("save").success
        earlier = report(out)

        splats = client.record(PointCloud2, "splats")
        clouds = client.record(PointCloud2, "cloud", LATCHED)
        client.wait(lambda: splats and clouds and clouds[-1].width)
        assert client.call("reset").success
        client.wait(lambda: clouds[-1].width == 0 and not splats[-1].is_dense)
        assert set(points(splats[-1])["block"]) >= set(points(splats[0])["block"])
        odom_before = camera.odometry[-1].pose.pose.position
        camera.locate(13)
        assert camera.odometry[-1].pose.pose.position.x == pytest.approx(odom_before.x, abs=0.01)
        assert nodes.interrupt() == 0
    assert report(out)["keyframes"] == 1
    assert report(out / "earlier-1") == earlier and earlier["keyframes"] > 1


def test_load_localize_and_then_map_on(saved, tmp_path):
    folder, map_from_world, _ = saved
    before, keyframes = digests(folder), report(folder)["keyframes"]
    with Client() as client, up(tmp_path, *remappings(), "--out", "out") as nodes:
        assert load(client, tmp_path / "nowhere") == LoadMap.Response.RESULT_MAP_DOES_NOT_EXIST
        assert load(client, tmp_path) == LoadMap.Response.RESULT_INVALID_MAP_DATA
        assert load(client, folder.as_uri()) == LoadMap.Response.RESULT_SUCCESS
        assert client.call("localize", SetBool, data=True).success
        camera = RealSense(client)
        assert camera.locate(20) == pytest.approx(map_from_world @ world_from_link(20), abs=0.03)
        camera.walk(range(21, 32))
        client.wait_for_status("mapping", state="localizing", keyframes=keyframes)
        assert client.call("localize", SetBool, data=False).success
        camera.walk(range(32, 36))
        assert nodes.interrupt() == 0
    assert report(tmp_path / "out")["keyframes"] > keyframes and digests(folder) == before


def test_localising_takes_an_initial_pose_and_leaves_no_files(saved, tmp_path):
    folder, map_from_world, _ = saved
    before = digests(folder)
    with Client() as client, up(tmp_path, *remappings(), "--map", folder, "--localize") as nodes:
        camera, truth = RealSense(client), map_from_world @ world_from_link(8)
        camera.locate(8)
        hint = PoseWithCovarianceStamped(header=header(0, "map"))
        fill(hint.pose.pose, truth @ se3.exp(np.array([0.2, 0.1, 0, 0, 0, 0.1])))
        searches = nodes.output.count("State: lost")
        client.send("/initialpose", hint)
        client.wait(lambda: camera.show(8) or nodes.output.count("State: lost") > searches)
        assert camera.locate(8) == pytest.approx(truth, abs=0.03)
        assert nodes.interrupt() == 0
    assert digests(folder) == before and not list(tmp_path.glob("splat_slam_*"))
