import shutil
import zipfile
from dataclasses import replace

import av
import lzfse
import numpy as np
import pytest
from phone_captures import save_record3d, save_stray_scanner, save_video

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.io import open_source
from splat_slam_ros.io.decoding import lzfse_blocks
from splat_slam_ros.io.ground_truth import read_ground_truth
from splat_slam_ros.io.recording import DamagedFrameError
from splat_slam_ros.settings.frames import FrameSettings

CAMERA = Camera(96, 128, 100, 102, 45.5, 66)
COUNT = 10
POSES = [
    se3.BODY_FROM_OPTICAL @ se3.exp(np.array([0.02, 0, 0.01, 0.01, 0.02, 0.005]) * index)
    for index in range(COUNT)
]


def seen(index, camera=CAMERA):
    """A slanted wall with a hole in it. Its blue tells the frame's number."""
    x, y, _ = np.moveaxis(pixel_rays(camera), -1, 0)
    color = np.dstack([128 + 150 * x, 128 + 150 * y, np.full_like(x, 30 + 20 * index)])
    depth = (2 + 0.01 * index) / (1 + 0.3 * x - 0.2 * y)
    depth[8:24, 16:32] = 0
    return Frame(5_000_000_000 + 33_333_000 * index, color.round().astype(np.uint8), depth, camera)


FRAMES = [seen(index) for index in range(COUNT)]


def assert_seen(source, indices=range(COUNT)):
    frames = list(source)
    assert [frame.stamp_ns for frame in frames] == [FRAMES[index].stamp_ns for index in indices]
    for frame, index in zip(frames, indices, strict=True):
        assert frame.camera == CAMERA
        assert np.abs(frame.color - FRAMES[index].color.astype(int)).mean() < 2
        assert np.array_equal(frame.depth == 0, FRAMES[index].depth == 0)
        assert np.median(np.abs(frame.depth - FRAMES[index].depth)) < 0.006


@pytest.fixture
def stray(tmp_path):
    return save_stray_scanner(tmp_path / "71de12f9", FRAMES, POSES, turns=1, shrink=2)


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("save", [save_stray_scanner, save_record3d])
def test_images_come_upright_and_the_poses_follow(tmp_path, save, turns):
    path = save(tmp_path / "capture.r3d", FRAMES, POSES, turns, shrink=2)
    source = open_source(path)
    assert_seen(source)
    assert (source.warnings, source.skipped) == ([], {})
    truth = read_ground_truth(path).trajectory
    assert truth.stamps_ns.tolist() == [frame.stamp_ns for frame in FRAMES]
    assert np.allclose(truth.poses, POSES, atol=1e-6)


def test_the_first_frame_is_found_though_players_hide_it(stray):
    with av.open(str(stray / "rgb.mp4")) as video:
        shown = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
    assert len(shown) == COUNT - 1
    assert_seen(open_source(stray, start=5, stride=2), [5, 7, 9])
    assert_seen(open_source(shutil.make_archive(stray, "zip", stray.parent, stray.name)))
    save_video(stray / "rgb.mp4", shown, first=0)
    converted = open_source(stray)
    assert [round(frame.color[..., 2].mean() / 20 - 1.5) for frame in converted] == [*range(1, 10)]
    assert "9 frames where the capture has 10" in converted.warnings[0]


def test_refocused_frames_are_brought_to_one_camera(tmp_path):
    frames = [seen(0), seen(1, replace(CAMERA, fx=96, fy=98, cx=48.5)), seen(2)]
    frame = list(open_source(save_record3d(tmp_path / "a.r3d", frames, POSES[:3])))[1]
    assert frame.camera == CAMERA
    assert np.abs(frame.depth - FRAMES[1].depth)[30:-5, 5:-5].max() < 0.002


def test_large_colour_is_halved_and_enlarged_depth_has_no_steps(tmp_path):
    large = seen(0, CAMERA.resized(1056, 1408))
    (frame,) = open_source(save_record3d(tmp_path / "a.r3d", [large], POSES[:1], shrink=11))
    wanted = seen(0, large.camera.resized(528, 704))
    assert frame.camera == wanted.camera
    assert np.abs(frame.depth - wanted.depth)[40:-6, 6:-6].max() < 0.001


@pytest.mark.parametrize("gravity", [1.0, 9.81])
def test_the_imu_gives_gravity_and_the_turn(tmp_path, gravity):
    path = save_stray_scanner(tmp_path, FRAMES, POSES, turns=1, gravity=gravity)
    hints = [hints for _, _, hints in open_source(path).with_hints()]
    assert np.allclose([each.up for each in hints], [pose[2, :3] for pose in POSES], atol=0.01)
    turn = hints[0].orientation.T @ hints[-1].orientation
    assert np.allclose(turn, POSES[0][:3, :3].T @ POSES[-1][:3, :3], atol=0.005)
    readings = hints[4].imu
    assert readings.stamps_ns[0] <= FRAMES[3].stamp_ns < FRAMES[4].stamp_ns < readings.stamps_ns[-1]
    assert np.allclose(readings.turn_rates, [0.3, 0.6, 0.15], atol=0.001)
    assert np.allclose(readings.accelerations[0], 9.81 * POSES[3][2, :3], atol=0.1)


@pytest.mark.parametrize("save", [save_stray_scanner, save_record3d])
def test_the_poses_are_odometry_only_when_asked_for(tmp_path, save):
    source = open_source(save(tmp_path / "capture.r3d", FRAMES, POSES, turns=3))
    assert all(not hints or hints.odom_from_camera is None for *_, hints in source.with_hints())
    asked = source.with_hints(FrameSettings(odometry="external"))
    assert np.allclose([hints.odom_from_camera for *_, hints in asked], POSES, atol=1e-6)
    assert "no independent check" in source.warnings[0]


def test_damage_in_a_video_costs_the_frames_up_to_its_next_keyframe(stray):
    with av.open(str(stray / "rgb.mp4"), options={"ignore_editlist": "1"}) as video:
        start, size = [(packet.pos, packet.size) for packet in video.demux(video=0)][5]
    data = bytearray((stray / "rgb.mp4").read_bytes())
    data[start : start + size] = b"\xff" * size
    (stray / "rgb.mp4").write_bytes(data)
    source = open_source(stray)
    assert_seen(source, [0, 1, 2, 3, 4, 8, 9])
    assert source.skipped == {"damaged image": 3}


def test_a_cut_off_video_is_read_if_it_still_has_its_index(stray):
    video = stray / "rgb.mp4"
    video.write_bytes(video.read_bytes()[:3000])
    with pytest.raises(InputError, match="lacks the index at its end"):
        open_source(stray)
    images = [np.ascontiguousarray(np.rot90(frame.color, -1)) for frame in FRAMES]
    save_video(video, images, movflags="faststart")
    with av.open(str(video), options={"ignore_editlist": "1"}) as whole:
        cut = [packet.pos for packet in whole.demux(video=0)][7] + 5
    video.write_bytes(video.read_bytes()[:cut])
    source = open_source(stray)
    assert_seen(source, range(7))
    assert sum(source.skipped.values()) == 3


def test_tables_that_a_spreadsheet_saved_and_faulty_rows(stray):
    lines = (stray / "odometry.csv").read_text().replace(", ", ";").replace(".", ",").splitlines()
    lines[3] = "#N/A" + lines[3][lines[3].index(";") :]
    (stray / "odometry.csv").write_text("\r\n".join(["My scan", *lines]), encoding="utf-16")
    with (stray / "imu.csv").open("a") as imu:
        imu.write("5.4, 0.1")
    (stray / "depth/000004.png").unlink()
    source = open_source(stray)
    assert_seen(source, [0, 1, 3, 5, 6, 7, 8, 9])
    assert source.skipped == {"no stamp": 1, "missing image": 1}
    assert any("imu.csv, line 38" in warning for warning in source.warnings)


def test_empty_cells_keep_their_columns(stray):
    rows = [line.split(",") for line in (stray / "odometry.csv").read_text().splitlines()]
    (stray / "odometry.csv").write_text("\n".join(",".join(reversed(row)) for row in rows))
    assert_seen(open_source(stray))
    assert np.allclose(read_ground_truth(stray).trajectory.poses, POSES, atol=1e-6)


def test_record3d_of_an_early_version(tmp_path):
    omit = ("dw", "dh", "frameTimestamps", "perFrameIntrinsicCoeffs", "poses")
    path = save_record3d(tmp_path / "a.r3d", FRAMES, POSES, shrink=2, omit=omit)
    frames = list(open_source(path))
    assert (frames[3].stamp_ns, frames[3].camera) == (100_000_000, CAMERA)
    assert read_ground_truth(path).trajectory is None


@pytest.mark.parametrize("packing", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_cut_off_r3d_gives_what_it_holds(tmp_path, packing):
    path = save_record3d(tmp_path / "a.r3d", FRAMES, POSES, packing=packing)
    with zipfile.ZipFile(path) as archive:
        cut = archive.getinfo("rgbd/6.depth").header_offset + 200
    path.write_bytes(path.read_bytes()[:cut])
    source = open_source(path)
    assert_seen(source, range(6))
    assert source.skipped == {"cut-off archive": 1, "missing image": 1}


@pytest.mark.parametrize(
    "data",
    [lzfse.compress(bytes(10**7)), lzfse.compress(bytes(9999))[:-9], bytes(8)],
    ids=["large", "cut", "zeros"],
)
def test_depth_that_is_too_large_or_damaged_is_not_unpacked(data):
    with pytest.raises(DamagedFrameError):
        lzfse_blocks.decompress(data, 10**6, "0.depth")
