"""`splat-slam synth`, and its files as other programs read them."""

import numpy as np
import open3d
import pytest
from evo.tools.file_interface import read_tum_trajectory_file

from splat_slam_ros.cli.main import main
from splat_slam_ros.core import se3
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.io import open_source
from splat_slam_ros.synth import generate


def synth(*arguments):
    with pytest.raises(SystemExit) as end:
        main(["synth", *map(str, arguments)])
    return end.value.code


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def distances_to_mesh(folder, index, points):
    scene = open3d.t.geometry.RaycastingScene()
    scene.add_triangles(open3d.t.io.read_triangle_mesh(str(folder / "mesh.ply")))
    pose = read_tum_trajectory_file(folder / "groundtruth.txt").poses_se3[index]
    return scene.compute_distance(se3.transform_points(pose, points[::37])).numpy()


def test_depth_poses_intrinsics_and_mesh_agree(tmp_path):
    assert synth("room", "--out", tmp_path, "--frames", 3, "--clean") == 0
    source = open_source(tmp_path)
    frames = list(source)
    assert not source.warnings
    assert [frame.stamp_ns for frame in frames] == [1_000_000_000, 1_033_333_000, 1_066_667_000]
    assert np.array_equal(frames[2].color, generate("room", clean=True)[2].color)
    points = (pixel_rays(frames[2].camera) * frames[2].depth[..., None]).reshape(-1, 3)
    assert np.quantile(distances_to_mesh(tmp_path, 2, points), 0.995) < 3e-4


def test_street_is_read_as_kitti(tmp_path):
    assert synth("street", "--out", tmp_path, "--frames", 2, "--clean") == 0
    frames = list(open_source(tmp_path))
    stamps = read_tum_trajectory_file(tmp_path / "groundtruth.txt").timestamps
    assert [frame.stamp_ns / 1e9 for frame in frames] == pytest.approx(stamps)
    scan = frames[1].scan
    points = se3.transform_points(scan.camera_from_lidar, scan.points)
    assert distances_to_mesh(tmp_path, 1, points).max() < 1e-3


def test_a_second_run_replaces_the_first_with_the_same_bytes(tmp_path):
    assert synth("room", "--out", tmp_path, "--frames", 1) == 0
    first = contents(tmp_path)
    assert synth("room", "--out", tmp_path, "--frames", 2, "--clean") == 0
    assert synth("room", "--out", tmp_path, "--frames", 1) == 0
    assert contents(tmp_path) == first


@pytest.mark.parametrize("name", ["notes.txt", "rgb/holiday.jpg", "camera.yaml"])
def test_other_files_are_never_touched(tmp_path, capsys, name):
    assert synth("room", "--out", tmp_path, "--frames", 1) == 0
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    assert synth("room", "--out", tmp_path, "--frames", 1) == 2
    assert name in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["castle"], "room, apartment"),
        (["room", "--frames", 0], "--frames"),
        (["room", "--seed", -1], "--seed"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, capsys, arguments, message):
    assert synth(*arguments, "--out", tmp_path / "new") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_in_the_way_is_refused(tmp_path, capsys, out):
    (tmp_path / "file").write_text("mine")
    assert synth("room", "--out", tmp_path / out, "--frames", 1) == 2
    assert "--out" in capsys.readouterr().err
