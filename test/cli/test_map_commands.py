"""`render`, `mesh`, `eval` and `view`, on a painted wall whose answers are known."""

import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection

import cv2
import numpy as np
import open3d
import pytest
from browser import await_splats, free_port
from command_line import splat_slam
from sample_maps import CAMERA, WALL_X, shifted, wall_color, wall_frame, wall_map, wall_pose

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.trajectory import format_stamp, write_trajectory
from splat_slam_ros.io.save import save_map
from splat_slam_ros.io.viewer import Viewer
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.settings.config import Config

STAMPS = [frame.stamp_ns for frame in wall_map().frames]
TRUTH_FROM_MAP = se3.exp(np.array([3.0, -1.0, 2.0, 0.4, -0.9, 1.3]))
INTRINSICS = ("--intrinsics", f"{CAMERA.fx},{CAMERA.fy},{CAMERA.cx},{CAMERA.cy}")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    atlas = wall_map()
    atlas.frames[1] = replace(atlas.frames[1], exposure=Exposure(0.5, 0.0))
    stats = RunStats(frames=12, holdout_stamps_ns=STAMPS[5::6])
    return save_map(atlas, Config(), tmp_path_factory.mktemp("wall"), stats)


def write_wall_recording(folder, stamps=STAMPS):
    """In TUM's layout. The true poses and mesh are in a frame of their own."""
    for name in ("rgb", "depth"):
        (folder / name).mkdir(parents=True)
        lines = (f"{format_stamp(stamp)} {name}/{stamp}.png\n" for stamp in stamps)
        (folder / f"{name}.txt").write_text("".join(lines))
    for index, stamp in enumerate(stamps):
        frame = wall_frame(stamp, wall_pose(index))
        cv2.imwrite(str(folder / f"rgb/{stamp}.png"), frame.color[..., ::-1])
        cv2.imwrite(str(folder / f"depth/{stamp}.png"), np.uint16(np.rint(frame.depth * 5000)))
    poses = TRUTH_FROM_MAP @ np.array([wall_pose(index) for index in range(len(stamps))])
    write_trajectory(folder / "groundtruth.txt", stamps, poses)
    wall = open3d.geometry.TriangleMesh.create_box(1, 8, 8)
    wall.transform(TRUTH_FROM_MAP @ shifted(WALL_X, -4, -4))
    open3d.io.write_triangle_mesh(str(folder / "mesh.ply"), wall)
    return folder


def test_render_names_images_as_the_file_spells_stamps(folder, tmp_path):
    tracked = (folder / "trajectory.txt").read_text().splitlines()[1]
    stamp, pose = tracked.split(" ", 1)
    (tmp_path / "poses.txt").write_text(f"# poses\n{tracked}\n007.50 {pose}\n")
    out = tmp_path / "images"
    splat_slam("render", folder, "--poses", tmp_path / "poses.txt", "--out", out)
    assert {path.name for path in out.iterdir()} == {
        name + end for name in (stamp, "007.50") for end in (".png", ".depth.png")
    }
    depth = cv2.imread(str(out / "007.50.depth.png"), cv2.IMREAD_UNCHANGED)
    assert depth.dtype == np.uint16 and (depth == 1000 * WALL_X).all()
    expected = wall_frame(0, wall_pose(1)).color[..., ::-1]
    for name, gain in (("007.50", 1.0), (stamp, 0.5)):
        assert np.abs(cv2.imread(str(out / f"{name}.png")) - gain * expected).mean() < 6


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "holds no poses"), ("1 0 0 0 0 0 0 1\n" * 2, "repeats a stamp"), ("1 2 3", "line 1")],
)
def test_render_explains_bad_poses_and_writes_nothing(folder, tmp_path, text, message):
    (tmp_path / "poses.txt").write_text(text)
    arguments = ("--poses", tmp_path / "poses.txt", "--out", tmp_path / "images")
    assert message in splat_slam("render", folder, *arguments, expect=2)
    assert not (tmp_path / "images").exists()


def test_the_mesh_lies_on_the_wall_in_its_colours(folder):
    splat_slam("mesh", folder, "--voxel", 0.03)
    mesh = open3d.io.read_triangle_mesh(str(folder / "mesh.ply"))
    vertices = np.asarray(mesh.vertices)
    np.testing.assert_allclose(vertices[:, 0], WALL_X, atol=0.003)
    assert np.abs(np.asarray(mesh.vertex_colors) - wall_color(vertices)).mean() < 0.03
    # The keyframes see 2.45 m by 1.74 m of it.
    assert mesh.get_surface_area() == pytest.approx(2.45 * 1.74, rel=0.08)
    assert np.median(np.asarray(mesh.compute_triangle_normals().triangle_normals)[:, 0]) < -0.99
    assert "--voxel is 0" in splat_slam("mesh", folder, "--voxel", 0, expect=2)


def test_eval_of_an_exact_map(folder, tmp_path):
    recording = write_wall_recording(tmp_path / "wall")
    result = json.loads(splat_slam("eval", folder, "--input", recording, *INTRINSICS, "--json"))
    assert (result["frames"], result["tracked"], result["trajectory"]["poses"]) == (12, 12, 12)
    assert result["trajectory"]["ate_rmse_m"] < 1e-6 and result["live"]["rpe_rmse_m"] < 1e-6
    for name, frames in (("keyframes", 3), ("held_out", 2)):
        assert result[name]["frames"] == frames
        assert result[name]["psnr_db"] > 30 and result[name]["depth_mean_m"] < 1e-3
    assert result["surface"]["precision"] > 99 and result["surface"]["recall"] > 92


def test_eval_says_what_it_could_not_measure(folder, tmp_path):
    recording = write_wall_recording(tmp_path / "wall")
    (recording / "groundtruth.txt").unlink()
    text = splat_slam("eval", folder, "--input", recording, *INTRINSICS)
    assert "no ground truth" in text and re.search(r"Held-out frames +PSNR [345]\d", text)


def test_eval_notices_another_recording(folder, tmp_path):
    recording = write_wall_recording(tmp_path / "other", [10**9, 2 * 10**9, 3 * 10**9])
    message = splat_slam("eval", folder, "--input", recording, *INTRINSICS, expect=2)
    assert "the recording that was mapped" in message


@pytest.mark.parametrize("command", ["mesh", "view"])
def test_an_empty_or_missing_map_is_explained(tmp_path, command):
    assert "does not exist" in splat_slam(command, tmp_path / "nowhere", expect=2)
    assert "map" in splat_slam(command, save_map(Atlas(), Config(), tmp_path), expect=2)


def test_view_serves_on_the_next_free_port_until_ctrl_c(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = taken.getsockname()[1]
        command = [sys.executable, "-m", "splat_slam_ros", "view", folder, "--port", str(busy)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
            try:
                port = int(re.search(r"http://127\.0\.0\.1:(\d+)", viewer.stdout.readline())[1])
                connection = HTTPConnection("127.0.0.1", port, timeout=60)
                connection.request("GET", "/")
                assert port != busy and b"<html" in connection.getresponse().read()
                viewer.send_signal(signal.SIGINT)
                assert viewer.wait(60) == 0
            finally:
                viewer.kill()


def test_a_growing_map_reaches_a_browser():
    atlas = wall_map()
    with closing(Viewer(free_port())) as viewer:
        viewer.follow(lambda look: look(atlas))
        await_splats(viewer.url, atlas.splat_count)
