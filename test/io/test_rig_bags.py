"""Bags with several cameras."""

import numpy as np
import pytest
import tiny_recordings as tiny
from bag_writer import Messages, write_bag

from splat_slam_ros import InputError, open_source
from splat_slam_ros.core import se3
from splat_slam_ros.io.recording import Notes, Pair
from splat_slam_ros.io.rig import interleaved

MAKE, START, PERIOD = Messages(), 10**12, 10**8
MOUNTS = {name: se3.exp(np.array([0.1, n, 0.5, 0, 0, n])) for n, name in enumerate("abc")}


def shot(name, stamp):
    return [
        (f"/{name}/color/image_raw", MAKE.image(stamp, tiny.color(0), "rgb8", name)),
        (f"/{name}/color/camera_info", MAKE.info(stamp, tiny.CAMERA, name)),
        (f"/{name}/depth/image_raw", MAKE.image(stamp, tiny.millimetres(0), "16UC1", name)),
    ]


def rig_bag(folder, counts, linked="abc"):
    """Camera b is stamped like a, and c between their frames."""
    links = [("rig", name, MOUNTS[name]) for name in linked]
    entries = [("/tf_static", MAKE.transforms(START, *links))]
    for index in range(max(counts.values())):
        for name in (name for name, count in counts.items() if index < count):
            entries += shot(name, START + index * PERIOD + (name == "c") * PERIOD // 2)
    return write_bag(folder / "bag", "mcap", entries)


def order(source):
    return [
        (number, frame.camera_index, (frame.stamp_ns - START) / PERIOD)
        for number, frame, _ in source.of_all_cameras()
    ]


def test_linked_cameras_come_in_the_order_of_time_with_their_mountings(tmp_path):
    source = open_source(rig_bag(tmp_path, {"b": 2, "a": 2, "c": 2}))
    assert order(source) == [(0, 0, 0), (0, 1, 0), (0, 2, 0.5), (1, 0, 1), (1, 1, 1), (1, 2, 1.5)]
    for _, frame, hints in source.of_all_cameras():
        if frame.camera_index:
            expected = se3.inverse(MOUNTS["a"]) @ MOUNTS["abc"[frame.camera_index]]
            assert np.allclose(hints.first_from_camera, expected)
    assert [frame.camera_index for frame in source] == [0, 0]
    assert not source.warnings
    assert not source.skipped


def test_start_stride_and_limit_keep_every_camera(tmp_path):
    source = open_source(rig_bag(tmp_path, {"a": 9, "c": 9}), start=1, stride=2, max_frames=2)
    assert order(source) == [(0, 0, 1), (0, 1, 1.5), (1, 0, 3), (1, 1, 3.5)]


def test_topics_choose_one_camera_or_some(tmp_path):
    path = rig_bag(tmp_path, dict.fromkeys("abc", 2))
    assert order(open_source(path, topics=["/c/depth/image_raw"])) == [(0, 0, 0.5), (1, 0, 1.5)]
    some = ["/c/color/image_raw", "/b/color/image_raw"]
    assert open_source(path, topics=some).cameras == tuple(sorted(some))


def test_a_camera_that_tf_does_not_link_is_named(tmp_path):
    with pytest.raises(InputError, match=r"--topic.*links 'a' to 'c'"):
        open_source(rig_bag(tmp_path, dict.fromkeys("abc", 2), linked="ab"))


def test_the_rest_carry_on_when_the_first_camera_goes_silent(tmp_path):
    source = open_source(rig_bag(tmp_path, {"a": 3, "b": 30}))
    assert order(source)[-1][1:] == (1, 29)
    assert [warning.split()[:3] for warning in source.warnings] == [
        ["/a/color/image_raw", "is", "silent"]
    ]


def test_cameras_stay_together_when_the_clock_is_set_back():
    pairs = [Pair(n % 20 * PERIOD, None) for n in range(40)]
    merged = list(interleaved([pairs, pairs], "ab", Notes()))
    for camera in (0, 1):
        places = [place for place, (index, _) in enumerate(merged) if index == camera]
        assert np.abs(np.array(places) - 2 * np.arange(40)).max() <= 2
