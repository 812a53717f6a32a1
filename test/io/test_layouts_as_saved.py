"""Layouts that people's own scripts and well-known data sets have."""

import numpy as np
import pytest
import tiny_recordings as tiny
from tiny_recordings import CAMERA, COUNT, NOMINAL_STAMPS, assert_frames, matrix_text, save

from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io import open_source
from splat_slam_ros.io.ground_truth import read_ground_truth


def opened(folder):
    return open_source(folder, intrinsics=CAMERA, depth_scale=1000)


def save_series(folder, name, image):
    for index in range(COUNT):
        save(folder / name.format(i=index), image(index))


@pytest.mark.parametrize(
    ("color", "depth"),
    [
        ("rgb_png/{i}.png", "depth_png/{i}.png"),
        ("Farbe/{i}.bmp", "Tiefe/{i}.tiff"),
        ("b/{i}.png", "a/{i}.png"),
        ("depth/{i}.png", "rgb/{i}.png"),
        ("c{i}.png", "d{i}.png"),
        ("{i}.bmp", "{i}.png"),
        ("{i}.png", "range/{i}.png"),
    ],
)
def test_colour_and_depth_are_told_by_their_content(tmp_path, color, depth):
    source = opened(tiny.save_images(tmp_path, color, depth))
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert source.warnings == []


@pytest.mark.parametrize("gap", ["/", "_"])
def test_other_images_beside_them_are_passed_over(tmp_path, gap):
    tiny.save_images(tmp_path, f"cam{gap}{{i}}.png", f"z{gap}{{i}}.png")
    save_series(tmp_path, f"ir{gap}{{i}}.png", lambda i: tiny.millimetres(i + 1))
    save_series(tmp_path, f"depth_colormap{gap}{{i}}.png", lambda i: tiny.color(i + 1))
    save_series(tmp_path, f"mono{gap}{{i}}.png", lambda i: tiny.color(i)[..., 0])
    source = opened(tmp_path)
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert "taken as colour, and not mono" in source.warnings[0]


def test_two_sets_that_could_both_be_depth_are_named(tmp_path):
    tiny.save_images(tmp_path, "rgb/{i}.png", "depth_a/{i}.png")
    save_series(tmp_path, "depth_b/{i}.png", lambda i: tiny.millimetres(i + 1))
    with pytest.raises(InputError, match="2 sets of depth images: depth_a/, depth_b/"):
        opened(tmp_path)
    (tmp_path / "depth_a").rename(tmp_path / "depth_aligned")
    assert_frames(opened(tmp_path), stamps=NOMINAL_STAMPS)


@pytest.mark.parametrize("names", [("rgb/{i}.png", "depth/{i}.png"), ("c{i}.png", "d{i}.png")])
def test_a_loose_pair_does_not_hide_the_recordings_below_it(tmp_path, names):
    save(tmp_path / "color.png", tiny.color(0))
    save(tmp_path / "depth.png", tiny.millimetres(0))
    assert len(opened(tmp_path)) == 1
    tiny.save_images(tmp_path / "a", *names)
    assert_frames(opened(tmp_path), stamps=NOMINAL_STAMPS)
    for name in "bcd":
        tiny.save_images(tmp_path / name, *names)
    with pytest.raises(InputError, match="4 recordings: a, b, c, d"):
        opened(tmp_path)


@pytest.mark.parametrize("gap", ["/", "_"])
def test_many_images_are_the_recording_and_one_below_them_is_named(tmp_path, gap):
    tiny.save_images(tmp_path, f"color{gap}{{i}}.png", f"depth{gap}{{i}}.png")
    tiny.save_tum(tmp_path / "old")
    source = opened(tmp_path)
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert "and not old below it" in source.warnings[0]


def test_tartanair(tmp_path):
    for index in range(2):
        save(tmp_path / f"image_left/{index:06d}_left.png", np.zeros((480, 640, 3), np.uint8))
        save(tmp_path / f"depth_left/{index:06d}_left_depth.npy", np.full((480, 640), 2.5, "f4"))
    # Level and facing north; then 1 m east, 2 m up and facing east.
    turned = [0, 1, -2, 0, 0, 0.5**0.5, 0.5**0.5]
    save(tmp_path / "pose_left.txt", matrix_text([[0, 0, 0, 0, 0, 0, 1], turned]))
    frames = list(open_source(tmp_path))
    assert frames[1].camera == Camera(640, 480, 320, 320, 320, 240)
    assert np.allclose(frames[1].depth, 2.5)
    truth = read_ground_truth(tmp_path).trajectory
    assert truth.stamps_ns.tolist() == [frame.stamp_ns for frame in frames]
    step = np.linalg.inv(truth.poses[0]) @ truth.poses[1]
    assert np.allclose(step[:3, 3], [1, -2, 0]) and np.allclose(step[:3, 2], [1, 0, 0])
    assert np.allclose(truth.poses[0][:3, 1], [0, 0, -1])


def test_colour_one_level_further_down(tmp_path):
    tiny.save_images(tmp_path, "query/rgb/{i}.png", "depth/{i}.png")
    save(tmp_path / "query/1.png", tiny.color(0))
    assert_frames(opened(tmp_path), stamps=NOMINAL_STAMPS)


def listed(folder, row, header="", stamps=None):
    """Lists whose lines are `row`, a format of `s` (the stamp), `f` (the file) and `i`."""
    tiny.save_images(folder, "rgb/{i}.png", "depth/{i}.png")
    for kind in ("rgb", "depth"):
        lines = [
            row.format(s=stamp, f=f"{kind}/{index}.png", i=index)
            for index, stamp in enumerate(stamps or map(tiny.seconds, tiny.STAMPS))
        ]
        save(folder / f"{kind}.txt", header + "\n".join(lines))
    return folder


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("filename,timestamp\n", "{f},{s}"),
        ("", "{f} {s}"),
        ("", "{s} {f} 8.25"),
        ("", "{s},{f},good"),
        ("", "{i} {s} {f}"),
        ("received;file;timestamp\n", "{i}.5;{f};{s}"),
    ],
)
def test_columns_in_any_order(tmp_path, header, row):
    source = opened(listed(tmp_path, row, header))
    assert_frames(source)
    assert source.warnings == []


def test_two_columns_that_could_be_the_stamps(tmp_path):
    source = opened(listed(tmp_path, "{s} {f} {i}.5"))
    assert_frames(source)
    assert "2 columns that could be the stamps" in source.warnings[0]


@pytest.mark.parametrize("stamp", ["NaN", "n/a", "#DIV/0!", ""])
@pytest.mark.parametrize("row", ["{s},{f}", "{f}\t{s}"])
def test_a_row_without_a_stamp_is_counted_by_its_line(tmp_path, stamp, row):
    stamps = list(map(tiny.seconds, tiny.STAMPS))
    stamps[0] = stamps[5] = stamp
    source = opened(listed(tmp_path, row, "a header\n", stamps))
    assert_frames(source, tiny.without(0, 5))
    assert source.skipped == {"no stamp": 2}
    assert "rgb.txt, line 2, 7:" in source.warnings[0]


@pytest.mark.parametrize(
    "stamps", [["0.00585", "0.00707", "00.0154", "00.0148"] * 3, ["7"] * 6 + ["8"] * 6]
)
@pytest.mark.parametrize("associated", [False, True])
def test_stamps_that_are_no_times_give_way_to_the_files_order(tmp_path, stamps, associated):
    listed(tmp_path, "{s} {f}" + " {s} depth/{i}.png" * associated, stamps=stamps)
    if associated:
        (tmp_path / "rgb.txt").rename(tmp_path / "associations.txt")
    source = opened(tmp_path)
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert "disagree" in source.warnings[0] and "files' order is used" in source.warnings[0]


def test_intervals_give_way_to_the_times_in_the_files_names(tmp_path):
    for file in tiny.save_tum(tmp_path, tiny.millimetres).glob("*.txt"):
        names = [line.split()[1] for line in file.read_text().splitlines()[1:]]
        save(file, "".join(f"0.03{index % 3} {name}\n" for index, name in enumerate(names)))
    assert_frames(opened(tmp_path))


def test_one_stamp_out_of_place_keeps_the_others(tmp_path):
    stamps = [*tiny.STAMPS[:3], tiny.STAMPS[-1] + 10**9, *tiny.STAMPS[4:]]
    source = opened(listed(tmp_path, "{s} {f}", stamps=list(map(tiny.seconds, stamps))))
    assert_frames(source, [*tiny.without(3), 3], stamps)
    assert "disagree at 1 of 11 steps" in source.warnings[0]


def test_kitti_with_ten_digit_names(tmp_path):
    for file in list(tiny.save_kitti(tmp_path).glob("*/0*")):
        file.rename(file.with_name(f"0000{file.name}"))
    assert [frame.stamp_ns // 10**8 for frame in open_source(tmp_path)] == list(range(COUNT))
    for file in list(tmp_path.glob("velodyne/*")):
        file.rename(file.with_suffix(".txt"))
    with pytest.raises(InputError, match=r"such as 0000000000\.txt in velodyne/"):
        open_source(tmp_path)


def test_kitti_raw(tmp_path):
    drive = tmp_path / "2011_09_26/2011_09_26_drive_0001_sync"
    (drive / "velodyne_points/data").mkdir(parents=True)
    point = np.array([5, 0.3, -0.2, 1], "<f4")
    for index in range(2):
        save(drive / f"image_02/data/{index:010d}.png", tiny.color(index))
        point.tofile(drive / f"velodyne_points/data/{index:010d}.bin")
    times = "2011-09-26 13:02:25.961661696\n2011-09-26 13:02:26.064785152\n"
    save(drive / "image_02/timestamps.txt", times)
    with pytest.raises(InputError, match=r"calib_cam_to_cam\.txt"):
        open_source(drive)
    projection = CAMERA.matrix @ np.c_[np.eye(3), [0.06, 0, 0]]
    rectifying, lidar = tiny.pose(1)[:3, :3], np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]])
    for name, matrices in {
        "cam_to_cam": {"R_rect_00": rectifying, "P_rect_02": projection},
        "velo_to_cam": {"R": lidar, "T": np.array([0, -0.08, -0.27])},
    }.items():
        lines = "".join(f"{key}: {matrix_text([each.ravel()])}" for key, each in matrices.items())
        save(drive.parent / f"calib_{name}.txt", f"calib_time: 09-Jan-2012 13:57:47\n{lines}")
    frames = list(open_source(tmp_path))
    assert [frame.stamp_ns for frame in frames] == [1317042145961661696, 1317042146064785152]
    x, y, z = projection @ [*rectifying @ (lidar @ point[:3] + [0, -0.08, -0.27]), 1]
    assert frames[0].depth[round(y / z), round(x / z)] == pytest.approx(z, abs=1e-5)
