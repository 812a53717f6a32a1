"""Whatever is done to a file, reading it gives sound frames or an InputError."""

import os
import shutil
from contextlib import suppress
from dataclasses import is_dataclass

import numpy as np
import pytest
import tiny_recordings as tiny
from bag_writer import Messages, write_bag
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from phone_captures import save_record3d, save_stray_scanner

from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.trajectory import write_trajectory
from splat_slam_ros.io import open_source
from splat_slam_ros.io.decoding import images, messages
from splat_slam_ros.io.ground_truth import read_ground_truth

FUZZ = settings(
    max_examples=int(os.environ.get("SPLAT_SLAM_FUZZ_EXAMPLES", "40")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
PIECES = [b"\xff" * 4, b"\xff\xff\xff\x7f", bytes(4), b"\x01", b"\n", b" ", b",", b'"', b"-", b":"]
PIECES += [b"nan", b"1e308", b"e-999", b"9" * 30, b"[", b"{", b"~", b"/", b"\xff\xfe", b"&a", b"*a"]
# An edit is a place, what to put there, and whether it overwrites, is inserted or ends the file.
EDITS = st.lists(
    st.tuples(
        st.integers(0, 400) | st.integers(0, 10**6),
        st.sampled_from(PIECES) | st.binary(min_size=1, max_size=4),
        st.sampled_from(["over", "over", "over", "insert", "cut"]),
    ),
    min_size=1,
    max_size=4,
)


def edited(data, edits):
    for place, piece, how in edits:
        start = place % (len(data) + 1)
        rest = {"over": data[start + len(piece) :], "insert": data[start:], "cut": b""}[how]
        data = data[:start] + piece + rest
    return data


def is_finite(value):
    if is_dataclass(value):
        return all(map(is_finite, vars(value).values()))
    return value is None or np.isfinite(value).all()


def small_bag(path, storage, compression=None):
    """Its images are so small that most edits hit structure, not pixels."""
    make, entries = Messages(storage == "ros1"), []
    points = np.rec.fromarrays(np.ones((4, 3), "f4"), names="x,y,z,time")
    for stamp in tiny.STAMPS[:3]:
        links = [("odom", "base", np.eye(4)), ("base", "optical", np.eye(4))]
        links += [("base", name, np.eye(4)) for name in ("ir", "imu", "lidar")]
        depth = make.image(stamp, tiny.millimetres(0)[-3:, :4], "16UC1", "ir")
        entries += [
            ("/tf", make.transforms(stamp, *links)),
            ("/imu", make.imu(stamp, (0.1, 0.0, 0.0), (0.0, 0.0, 9.8))),
            ("/color/camera_info", make.info(stamp, Camera(4, 3, 4, 4, 1.5, 1))),
            ("/depth/camera_info", make.info(stamp, Camera(4, 3, 3, 3, 1.5, 1), "ir")),
            ("/color/image", make.image(stamp, tiny.color(0)[:3, :4], "bgr8")),
            ("/points", make.cloud(stamp, points))
            if "lidar" in path.name
            else ("/depth/image", depth),
        ]
    write_bag(path, storage, entries, compression)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    root = tmp_path_factory.mktemp("fuzz")
    tiny.save_tum(root / "tum")
    write_trajectory(root / "tum/groundtruth.txt", tiny.STAMPS, map(tiny.pose, range(tiny.COUNT)))
    tiny.save_images(root / "plain", "rgb/{i}.png", "depth/{i}.png")
    tiny.save(root / "plain/K.txt", tiny.matrix_text(tiny.CAMERA.matrix))
    tiny.save_kitti(root / "kitti")
    tiny.save(root / "kitti/poses.txt", tiny.matrix_text([tiny.pose(1)[:3].ravel()] * tiny.COUNT))
    (root / "scene.sens").write_bytes(tiny.sens_bytes([1, 2]))
    small_bag(root / "plain.bag", "ros1")
    small_bag(root / "lz4.bag", "ros1", "LZ4")
    small_bag(root / "mcap", "mcap")
    small_bag(root / "lidar", "mcap")
    small_bag(root / "sqlite", "sqlite3")
    camera = Camera(32, 32, 30, 30, 15.5, 15.5)
    depth = np.full((32, 32), 2.0)
    frames = [
        Frame(10**9 + 33 * 10**6 * i, tiny.color(i)[:32, :32], depth, camera) for i in range(3)
    ]
    poses = list(map(tiny.pose, range(3)))
    save_stray_scanner(root / "stray", frames, poses)
    shutil.unpack_archive(save_record3d(root / "a.r3d", frames, poses), root / "r3d", "zip")
    return root


@pytest.mark.parametrize(
    "name",
    [
        *("tum/rgb.txt", "tum/camera.yaml", "tum/groundtruth.txt", "plain/K.txt", "scene.sens"),
        *("kitti/calib.txt", "kitti/times.txt", "kitti/poses.txt", "kitti/velodyne/000000.bin"),
        *("plain.bag", "lz4.bag", "mcap/mcap.mcap", "lidar/lidar.mcap", "sqlite/sqlite.db3"),
        *("stray/rgb.mp4", "stray/odometry.csv", "stray/imu.csv"),
        *("a.r3d", "r3d/metadata", "r3d/rgbd/0.depth"),
    ],
)
@FUZZ
@given(edits=EDITS)
def test_recordings(recordings, name, edits):
    file, path = recordings / name, recordings / name.split("/")[0]
    original = file.read_bytes()
    file.write_bytes(edited(original, edits))
    try:
        with suppress(InputError):
            for _, frame, hints in open_source(path, max_frames=2).with_hints():
                assert np.isfinite(frame.depth).all()
                assert frame.depth.min() >= 0
                assert frame.scan is None or np.isfinite(frame.scan.points).all()
                assert is_finite(hints)
        with suppress(InputError):
            truth = read_ground_truth(path).trajectory
            assert truth is None or np.isfinite(truth.poses).all()
    finally:
        file.write_bytes(original)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tiff", ".npy"])
@FUZZ
@given(edits=EDITS)
def test_images(recordings, suffix, edits):
    file = recordings / f"image{suffix}"
    tiny.save(file, tiny.color(0)[:8, :8] if suffix == ".jpg" else tiny.millimetres(0)[:8, :8])
    data = edited(file.read_bytes(), edits)
    with suppress(InputError):
        assert images.decode_depth(data, "image").ndim == 2
    with suppress(InputError):
        assert images.decode_color(data, "image").shape[2:] == (3,)


@FUZZ
@given(stream=st.binary(max_size=64))
def test_rvl(stream):
    data = bytes(12) + b"\4\0\0\0\3\0\0\0" + stream
    with suppress(InputError):
        depth = messages.depth_image(Messages().compressed(0, data, "16UC1; compressedDepth rvl"))
        assert depth.shape == (3, 4)
