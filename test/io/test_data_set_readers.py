import json
import struct

import numpy as np
import pytest
import tiny_recordings as tiny
from tiny_recordings import CAMERA, COUNT, NOMINAL_STAMPS, STAMPS, assert_frames, matrix_text, save

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import write_trajectory
from splat_slam_ros.io import open_source
from splat_slam_ros.io.ground_truth import read_ground_truth

MICROSECONDS = [stamp // 1000 for stamp in STAMPS]


def assert_truth(path, indices=range(COUNT), stamps=NOMINAL_STAMPS):
    truth = read_ground_truth(path).trajectory
    assert truth.stamps_ns.tolist() == [round(stamps[index]) for index in indices]
    assert np.allclose(truth.poses, [tiny.pose(index) for index in indices], atol=1e-6)


def test_ground_truth_is_optional_and_never_read_for_frames(tmp_path):
    tiny.save_tum(tmp_path)
    assert (read_ground_truth(tmp_path).trajectory, read_ground_truth(tmp_path).mesh) == (
        None,
        None,
    )
    save(tmp_path / "groundtruth.txt", "1 damaged")
    assert_frames(open_source(tmp_path))
    write_trajectory(tmp_path / "groundtruth.txt", STAMPS, map(tiny.pose, range(COUNT)))
    assert_truth(tmp_path, stamps=STAMPS)


def replica_depth(index):
    return np.round(tiny.millimetres(index) * 6.5535).astype(np.uint16)


def test_replica(tmp_path):
    room = tmp_path / "room0"
    tiny.save_images(room, "results/frame{i:06d}.png", "results/depth{i:06d}.png", replica_depth)
    save(room / "traj.txt", matrix_text([tiny.pose(index).ravel() for index in range(COUNT)]))
    save(tmp_path / "room0_mesh.ply", "ply")
    camera = {"w": 64, "h": 48, "fx": 60, "fy": 61, "cx": 30.5, "cy": 24.5, "scale": 6553.5}
    save(tmp_path / "cam_params.json", json.dumps({"camera": camera}))
    assert_frames(open_source(room), stamps=NOMINAL_STAMPS)
    assert_truth(room)
    assert read_ground_truth(room).mesh == tmp_path / "room0_mesh.ply"


def test_replicas_published_camera_and_unit(tmp_path):
    save(tmp_path / "results/frame000000.jpg", np.zeros((680, 1200, 3), np.uint8))
    save(tmp_path / "results/depth000000.png", np.full((680, 1200), 13107, np.uint16))
    (frame,) = open_source(tmp_path)
    assert frame.camera == Camera(1200, 680, 600, 600, 599.5, 339.5)
    assert np.allclose(frame.depth, 2)


def test_seven_scenes(tmp_path):
    def depth(index):
        return np.where(tiny.millimetres(index) == 0, 65535, tiny.millimetres(index)).astype("u2")

    sequence = tmp_path / "seq-01"
    tiny.save_images(sequence, "frame-{i:06d}.color.png", "frame-{i:06d}.depth.png", depth)
    for index in range(COUNT):
        text = matrix_text(tiny.pose(index)).replace(" ", "\t ").replace("\n", "\t\r\n")
        save(sequence / f"frame-{index:06d}.pose.txt", text)
    nominal = open_source(sequence)
    assert next(iter(nominal)).camera == Camera(640, 480, 585, 585, 320, 240).resized(64, 48)
    assert "not registered" in nominal.warnings[0]
    save(tmp_path / "camera-intrinsics.txt", matrix_text(CAMERA.matrix))
    assert_frames(open_source(tmp_path), stamps=NOMINAL_STAMPS)
    assert_truth(tmp_path)


@pytest.mark.parametrize("enlarge", [1, 2])
def test_scannet_export(tmp_path, enlarge):
    tiny.save_images(tmp_path, "color/{i}.png", "depth/{i}.png")
    # Many exports shrink colour to depth's size, and keep its intrinsics as they were.
    color = CAMERA.resized(64 * enlarge, 48 * enlarge)
    for name, camera in (("color", color), ("depth", CAMERA)):
        matrix = se3.make_pose(camera.matrix, np.zeros(3))
        save(tmp_path / f"intrinsic/intrinsic_{name}.txt", matrix_text(matrix))
    for index in range(COUNT):
        pose = np.full((4, 4), -np.inf) if index == 1 else tiny.pose(index)
        save(tmp_path / f"pose/{index}.txt", matrix_text(pose))
    assert_frames(open_source(tmp_path), stamps=NOMINAL_STAMPS)
    assert_truth(tmp_path, tiny.without(1))


@pytest.mark.parametrize("codec", [0, 1])
@pytest.mark.parametrize(
    ("stored", "stamps"), [(MICROSECONDS, STAMPS), ([0] * COUNT, NOMINAL_STAMPS)]
)
def test_sens(tmp_path, codec, stored, stamps):
    (tmp_path / "scene.sens").write_bytes(tiny.sens_bytes(stored, codec, codec))
    assert_frames(open_source(tmp_path), stamps=stamps)
    assert_truth(tmp_path / "scene.sens", tiny.without(1), stamps)


def test_sens_with_larger_colour_and_its_own_depth_camera(tmp_path):
    data = bytearray(tiny.sens_bytes([0], enlarge=2))
    struct.pack_into("<f", data, 16 + 128 + 8, CAMERA.cx + 3)
    (tmp_path / "scene.sens").write_bytes(data)
    (frame,) = open_source(tmp_path)
    assert frame.camera == CAMERA.resized(128, 96)
    assert np.allclose(frame.depth[::2, :-6:2], tiny.millimetres(0)[:, 3:] / 1000)


def test_cut_off_sens_counts_what_is_lost(tmp_path):
    data = tiny.sens_bytes(MICROSECONDS)
    (tmp_path / "scene.sens").write_bytes(data[: len(data) * 17 // 24])
    source = open_source(tmp_path)
    assert_frames(source, range(8))
    assert source.skipped == {"cut-off file": 4}


@pytest.mark.parametrize(
    ("offset", "words"), [(8, "version 4"), (280, "limit is 1 to 8192"), (304, "limit is 10000000")]
)
def test_sens_that_declares_too_much(tmp_path, offset, words):
    data = bytearray(tiny.sens_bytes([0]))
    struct.pack_into("<I", data, offset, 2**31)
    (tmp_path / "scene.sens").write_bytes(data)
    with pytest.raises(InputError, match=words):
        open_source(tmp_path)


def test_kitti_projects_as_its_own_matrices_do(kitti_clip):
    source = open_source(kitti_clip)
    frames = list(source)
    assert source.has_lidar
    assert [frame.stamp_ns for frame in frames] == [index * 300_000_000 for index in range(12)]
    assert frames[0].camera == Camera(1242, 375, 721.5377, 721.5377, 609.5593, 172.854)
    lines = (line.split(":") for line in (kitti_clip / "calib.txt").read_text().splitlines())
    matrices = {name: np.array(values.split(), float).reshape(3, 4) for name, values in lines}
    points = np.fromfile(kitti_clip / "velodyne/000000.bin", "<f4").reshape(-1, 4)[:, :3]
    ones = np.ones(len(points))
    x, y, z = matrices["P2"] @ np.vstack([matrices["Tr"] @ np.vstack([points.T, ones]), ones])
    seen = (z > 1) & (np.abs(x / z - 620) < 600) & (np.abs(y / z - 187) < 180)
    drawn = frames[0].depth[np.rint(y / z)[seen].astype(int), np.rint(x / z)[seen].astype(int)]
    assert seen.sum() > 10_000
    assert np.isclose(drawn, z[seen], atol=1e-3).mean() > 0.99
    assert np.array_equal(frames[0].scan.points, points)
    assert read_ground_truth(kitti_clip).trajectory is None


@pytest.fixture
def kitti(tmp_path):
    return tiny.save_kitti(tmp_path / "sequences/04")


def test_kittis_poses_move_to_the_colour_camera(kitti):
    poses = [tiny.pose(index) for index in range(COUNT)]
    save(kitti.parent.parent / "poses/04.txt", matrix_text([pose[:3].ravel() for pose in poses]))
    truth = read_ground_truth(kitti).trajectory
    assert np.allclose(truth.poses, np.array(poses) @ se3.make_pose(np.eye(3), [-0.06, 0, 0]))


def test_kittis_damaged_scans_cost_their_frames(kitti):
    (kitti / "velodyne/000001.bin").unlink()
    (kitti / "velodyne/000002.bin").write_bytes(bytes(17))
    with (kitti / "velodyne/000003.bin").open("wb") as sparse:
        sparse.truncate(16 * 8_000_001)
    source = open_source(kitti)
    assert [frame.stamp_ns // 10**8 for frame in source] == tiny.without(1, 2, 3)
    assert source.skipped == {"missing scan": 1, "damaged scan": 1, "oversized scan": 1}


def test_kitti_without_the_lidars_calibration(kitti):
    save(kitti / "calib.txt", (kitti / "calib.txt").read_text().splitlines()[0])
    with pytest.raises(InputError, match="no line `Tr:`"):
        open_source(kitti)
