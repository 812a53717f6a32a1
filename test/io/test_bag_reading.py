import shutil
from dataclasses import replace

import numpy as np
import pytest
import tiny_recordings as tiny
from bag_writer import Messages, tum_entries, write_bag
from tiny_recordings import CAMERA, COUNT, STAMPS, assert_frames

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.io import open_source
from splat_slam_ros.io.decoding.messages import stamp_ns
from splat_slam_ros.io.ground_truth import read_ground_truth
from splat_slam_ros.settings.frames import FrameSettings

MAKE = Messages()
STORAGES = [
    ("ros1", None),
    ("ros1", "BZ2"),
    ("ros1", "LZ4"),
    ("sqlite3", None),
    ("sqlite3", "MESSAGE"),
    ("sqlite3", "FILE"),
    ("mcap", None),
    ("mcap", "STORAGE"),
]
BASE_FROM_CAMERA = se3.make_pose(np.eye(3), [0.2, 0, 0.5]) @ se3.BODY_FROM_OPTICAL


def camera_entries(index, make=MAKE, stamp=None, name="/camera", frame="optical"):
    stamp = STAMPS[index] if stamp is None else stamp
    return [
        (f"{name}/color/image_raw", make.image(stamp, tiny.color(index), "rgb8", frame)),
        (f"{name}/color/camera_info", make.info(stamp, CAMERA, frame)),
        (
            f"{name}/aligned_depth_to_color/image_raw",
            make.image(stamp, tiny.millimetres(index), "16UC1", frame),
        ),
    ]


def plain_entries(make=MAKE):
    return [entry for index in range(COUNT) for entry in camera_entries(index, make)]


def with_each_frame(extra):
    return [entry for index in range(COUNT) for entry in camera_entries(index) + extra(index)]


def stored(folder, storage, compression=None):
    """The bag, and the file that holds its messages."""
    path = folder / ("a b.bag" if storage == "ros1" else "a b")
    write_bag(path, storage, plain_entries(Messages(storage == "ros1")), compression)
    return path, path if storage == "ros1" else next(path.glob("a b*"))


@pytest.fixture
def bag(tmp_path):
    return lambda entries: write_bag(tmp_path / "bag", "mcap", entries)


@pytest.mark.parametrize(("storage", "compression"), STORAGES)
def test_every_storage(tmp_path, storage, compression):
    path, file = stored(tmp_path, storage, compression)
    for given in (path, file, tmp_path):
        source = open_source(given)
        assert_frames(source)
        assert (len(source), source.skipped, source.warnings) == (COUNT, {}, [])
    assert_frames(open_source(path, start=1, stride=4, max_frames=2), [1, 5])


@pytest.mark.parametrize(("storage", "compression"), [*STORAGES[:5], ("mcap", None)])
def test_cut_off_bag_gives_what_it_holds(tmp_path, storage, compression):
    path, file = stored(tmp_path, storage, compression)
    data = file.read_bytes()
    file.write_bytes(data[: len(data) * 3 // 4])
    if path.is_dir():
        (path / "metadata.yaml").unlink()
    source = open_source(path)
    count = len(list(source))
    assert 7 <= count <= 9
    assert_frames(source, range(count))
    assert source.skipped["cut-off bag"] == 1


def test_damaged_message_costs_one_frame(tmp_path):
    path, file = stored(tmp_path, "mcap")
    data = bytearray(file.read_bytes())
    pixels = data.index(tiny.color(4).tobytes())
    data[pixels - 4 : pixels] = b"\xff\xff\xff\x7f"
    file.write_bytes(data)
    source = open_source(path)
    assert_frames(source, tiny.without(4))
    assert source.skipped == {"damaged message": 1}


def test_chunk_that_declares_too_much_is_refused(tmp_path):
    path, _ = stored(tmp_path, "ros1", "BZ2")
    data = bytearray(path.read_bytes())
    size = data.index(b"size=") + 5
    data[size : size + 4] = b"\xff" * 4
    path.write_bytes(data)
    with pytest.raises(InputError, match="limit is 512 MiB"):
        open_source(path)


def test_split_bag_is_read_in_the_order_of_its_parts(tmp_path):
    (tmp_path / "split").mkdir()
    for index in range(COUNT):
        part = write_bag(tmp_path / f"run_{index}", "mcap", camera_entries(index))
        shutil.move(next(part.glob("*.mcap")), tmp_path / "split")
    assert_frames(open_source(tmp_path / "split"))


def test_topics_written_one_after_the_other(tmp_path):
    entries = sorted(plain_entries(), key=lambda entry: entry[0])
    assert_frames(open_source(write_bag(tmp_path / "bag", "mcap", entries, arrive_at_stamp=True)))


def test_realsenses_other_topics_are_passed_over(bag):
    def others(index):
        stamp, junk = STAMPS[index], tiny.color(50)
        return [
            ("/camera/infra1/image_rect_raw", MAKE.image(stamp, junk[..., 0], "mono8", "ir")),
            (
                "/camera/depth/image_rect_raw",
                MAKE.image(stamp, tiny.millimetres(50), "16UC1", "ir"),
            ),
            ("/camera/depth/camera_info", MAKE.info(stamp, replace(CAMERA, fx=40), "ir")),
            ("/camera/color/image_raw/compressed", MAKE.compressed(stamp, b"", "jpeg")),
            ("/splat_slam/render/color", MAKE.image(stamp, junk, "rgb8")),
        ]

    assert_frames(open_source(bag(with_each_frame(others))))


def test_two_cameras_are_listed_and_either_topic_chooses(bag):
    path = bag(with_each_frame(lambda i: camera_entries(50, MAKE, STAMPS[i], "/rear", "rear")))
    with pytest.raises(
        InputError, match=r"/camera/color/image_raw, /rear/color/image_raw.*--topic"
    ):
        open_source(path)
    assert_frames(open_source(path, topics=["camera/color/image_raw"]))
    assert_frames(open_source(path, topics=["/camera/aligned_depth_to_color/image_raw"]))
    with pytest.raises(InputError, match=r"no sensor topic /front.*/rear/color/image_raw"):
        open_source(path, topics=["/front"])


def test_compressed_topics(bag):
    entries = [("/cam/rgb/camera_info", MAKE.info(STAMPS[0], CAMERA))]
    for index, stamp in enumerate(STAMPS):
        color = MAKE.compressed(stamp, tiny.encoded(".png", tiny.color(index)), "png")
        data = bytes(12) + tiny.encoded(".png", tiny.millimetres(index))
        depth = MAKE.compressed(stamp, data, "16UC1; compressedDepth")
        entries += [("/cam/rgb/image/compressed", color), ("/cam/d/image/compressedDepth", depth)]
    assert_frames(open_source(bag(entries)))


def test_without_camera_info_intrinsics_are_asked_for(bag):
    path = bag(entry for entry in plain_entries() if "info" not in entry[0])
    with pytest.raises(InputError, match=r"no camera_info.*--intrinsics"):
        open_source(path)
    assert_frames(open_source(path, intrinsics=tiny.INTRINSICS))


@pytest.mark.parametrize(
    ("depth", "words"),
    [
        (None, "no depth or LiDAR topic.*/camera/color/image_raw"),
        (lambda i: MAKE.image(STAMPS[i], tiny.color(i), "rgb8"), "holds no distances"),
        (lambda i: MAKE.image(STAMPS[i] + 10**10, tiny.millimetres(i), "16UC1"), r"\+10.000 s"),
    ],
)
def test_unusable_depth_is_named_on_opening(bag, depth, words):
    entries = [entry for entry in plain_entries() if "depth" not in entry[0]]
    entries += [("/camera/depth/image", depth(index)) for index in range(COUNT) if depth]
    with pytest.raises(InputError, match=words):
        open_source(bag(entries))


def test_repeated_stamp_costs_one_frame(bag):
    entries = plain_entries()
    entries[9:9] = camera_entries(50, stamp=STAMPS[2])
    source = open_source(bag(entries))
    assert_frames(source)
    assert source.skipped == {"repeated stamp": 1}


@pytest.mark.parametrize("arrive_at_stamp", [False, True])
def test_looped_bag_gives_each_frame_once(tmp_path, arrive_at_stamp):
    path = write_bag(tmp_path / "bag", "mcap", plain_entries() * 2, None, arrive_at_stamp)
    source = open_source(path)
    assert_frames(source)
    assert source.skipped == {"repeated stamp": COUNT}
    assert "Time runs backwards by 0.367 s" in source.warnings[0]


def test_clock_set_back_loses_no_frame(tmp_path):
    stamps = [stamp - (index >= 6) * 5 * 10**9 for index, stamp in enumerate(STAMPS)]
    entries = [entry for i in range(COUNT) for entry in camera_entries(i, stamp=stamps[i])]
    source = open_source(write_bag(tmp_path / "bag", "sqlite3", entries, arrive_at_stamp=True))
    assert_frames(source, stamps=stamps)
    assert "backwards" in source.warnings[0]


def test_messages_without_stamps_use_their_arrival(bag):
    entries = []
    for index, stamp in enumerate(STAMPS):
        entries += [("/tf", MAKE.transforms(stamp - 1, ("a", "b", np.eye(4))))]
        entries += camera_entries(index, stamp=0)
    source = open_source(bag(entries))
    assert_frames(source)
    assert "has no stamps" in source.warnings[0]


def test_unregistered_depth_uses_its_camera_and_tf(bag):
    wall = np.full((60, 100), 2000, np.uint16)
    entries = [entry for entry in camera_entries(0) if "depth" not in entry[0]] + [
        ("/camera/depth/image_rect_raw", MAKE.image(STAMPS[0], wall, "16UC1", "ir")),
        ("/camera/depth/camera_info", MAKE.info(0, Camera(100, 60, 60, 60, 49.5, 29.5), "ir")),
        (
            "/tf_static",
            MAKE.transforms(0, ("optical", "ir", se3.make_pose(np.eye(3), [0, 0, 0.1]))),
        ),
    ]
    (frame,) = open_source(bag(entries))
    assert np.allclose(frame.depth, 2.1)


@pytest.mark.parametrize(("focal_length", "warnings"), [(60, 0), (40, 1)])
def test_depth_in_colours_frame_with_another_view_is_doubted(bag, focal_length, warnings):
    info = MAKE.info(0, replace(CAMERA, fx=focal_length, fy=focal_length))
    source = open_source(
        bag([("/camera/aligned_depth_to_color/camera_info", info), *plain_entries()])
    )
    assert_frames(source)
    assert sum("another field of view" in each for each in source.warnings) == warnings


def lidar_entries():
    points = np.rec.fromrecords([(4.0, 0.0, 0.0, 0), (-4.0, 0.0, 0.0, 10**7)], "f4,f4,f4,u4")
    points.dtype.names = ("x", "y", "z", "t")
    clouds = [("/ouster/points", MAKE.cloud(STAMPS[i] + 10**6, points)) for i in range(0, COUNT, 3)]
    pictures = [entry for entry in plain_entries() if "depth" not in entry[0]]
    return sorted(pictures + clouds, key=lambda entry: stamp_ns(entry[1]))


def test_lidar(tmp_path):
    mounting = ("/tf_static", MAKE.transforms(0, ("lidar", "optical", se3.BODY_FROM_OPTICAL)))
    entries = lidar_entries()
    source = open_source(write_bag(tmp_path / "bag", "mcap", [mounting, *entries]))
    frames = list(source)
    assert source.has_lidar
    assert [frame.stamp_ns for frame in frames] == STAMPS[::3]
    assert frames[0].depth[25, 31] == frames[0].depth.sum() == 4
    assert np.allclose(frames[0].scan.times, [0.001, 0.011])
    with pytest.raises(InputError, match="no transform from 'lidar' to 'optical'"):
        open_source(write_bag(tmp_path / "bare", "mcap", entries))


def odom_from_base(stamp):
    seconds = (stamp - STAMPS[0]) / 1e9
    return se3.make_pose(se3.exp(np.array([0, 0, 0, 0, 0, seconds]))[:3, :3], [seconds, 0, 0])


@pytest.mark.parametrize("on_tf", [True, False])
def test_mounting_odometry_and_imu(bag, on_tf):
    def robot(index):
        # As on a robot, these come after the image of their moment.
        for stamp in (STAMPS[index] - 10**7, STAMPS[index] + 10**7):
            link = ("odom", "base_link", odom_from_base(stamp))
            yield (
                ("/tf", MAKE.transforms(stamp, link))
                if on_tf
                else ("/odom", MAKE.odometry(stamp, *link))
            )
            yield "/imu", MAKE.imu(stamp, (0.0, 0.0, 1.0), (0.0, 0.0, 9.81))

    links = (("base_link", "optical", BASE_FROM_CAMERA), ("base_link", "imu", np.eye(4)))
    entries = with_each_frame(lambda index: list(robot(index)))
    source = open_source(bag([*entries, ("/tf_static", MAKE.transforms(0, *links))]))
    hints = [each for _, _, each in source.with_hints()]
    start = odom_from_base(STAMPS[0]) @ BASE_FROM_CAMERA
    for stamp, each in zip(STAMPS, hints, strict=True):
        expected = odom_from_base(stamp) @ BASE_FROM_CAMERA
        assert np.allclose(each.base_from_camera, BASE_FROM_CAMERA)
        assert np.allclose(each.odom_from_camera, expected)
        assert np.allclose(each.up, [0, -1, 0])
        turn = hints[0].orientation.T @ each.orientation
        assert np.allclose(turn, start[:3, :3].T @ expected[:3, :3])
    _, _, own = next(source.with_hints(FrameSettings(odometry="own")))
    assert own.odom_from_camera is None


def test_a_cameras_own_housing_and_a_lone_accelerometer_give_no_hints(bag):
    def extra(index):
        return [
            ("/tf_static", MAKE.transforms(0, ("camera_link", "optical", se3.BODY_FROM_OPTICAL))),
            ("/imu", MAKE.imu(STAMPS[index], (0.0, 0.0, 0.0), (0.01 * index, 9.8, 0.0), "optical")),
        ]

    source = open_source(bag(with_each_frame(extra)))
    assert [hints for _, _, hints in source.with_hints()] == [None] * COUNT


def test_tum_bag_gives_the_folders_frames_and_keeps_its_truth_for_evaluation(tmp_path, fr1_desk):
    expected = list(open_source(fr1_desk, max_frames=12))
    entries = tum_entries(fr1_desk, expected[0].camera, seconds=0.6)
    path = write_bag(tmp_path / "desk.bag", "ros1", entries)
    got = list(open_source(path, max_frames=12).with_hints())
    for (_, frame, hints), twin in zip(got, expected, strict=True):
        assert (frame.stamp_ns, frame.depth_stamp_ns) == (twin.stamp_ns, twin.depth_stamp_ns)
        assert frame.camera == twin.camera
        assert np.array_equal(frame.color, twin.color)
        assert np.array_equal(frame.depth, twin.depth)
        assert hints is None
    truth = read_ground_truth(path).trajectory
    assert len(truth) > 400
    assert np.allclose(
        truth.poses, read_trajectory(fr1_desk / "groundtruth.txt").poses[: len(truth)]
    )
