"""`splat-slam merge`, on parts of a generated room that were mapped apart."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cli.command_line import splat_slam
from walks import ate, keyframes, walk

from splat_slam_ros import Config, Slam, SplatMap
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure, TrackedFrame
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.mapping.mapper import Mapper

PARTS = {"first": slice(0, 6), "second": slice(4, 13), "third": slice(11, 16), "empty": slice(0)}


def room():
    return walk("room", 0.25, 16, (200, 150))


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    folder, (frames, truth) = tmp_path_factory.mktemp("maps"), room()
    for number, (name, part) in enumerate(PARTS.items()):
        own_frame, mapper = se3.exp(number * np.array([1, -2, 0.5, 0.2, 0.1, 1])), Mapper(Config())
        gain = 0.7 if name == "second" else 1.0
        taken = [replace(f, color=(gain * f.color).astype(np.uint8)) for f in frames[part]]
        for each in keyframes(taken, own_frame @ truth[part]):
            stamp, pose = each.frame.stamp_ns, each.node.map_from_camera
            each = replace(each, node=replace(each.node, stamp_ns=stamp))
            mapper.step([each, TrackedFrame(stamp, each.node.id, np.eye(4), pose, Exposure())], 1)
        save_map(mapper.atlas, Config(), folder / name)
    return folder


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_maps_join_in_any_order_and_the_inputs_stay_as_they_were(maps, tmp_path):
    before, (frames, truth) = files(maps), room()
    splat_slam("merge", maps / "first", maps / "third", maps / "second", "--out", tmp_path)
    assert files(maps) == before

    poses = read_trajectory(tmp_path / "trajectory.txt").poses
    assert ate(poses, truth[:16]) < 0.01
    assert se3.distance(poses[0] - truth[0]) < 0.005
    report = json.loads((tmp_path / "report.json").read_text())
    apart = sum(load_session(maps / name).atlas.splat_count for name in PARTS)
    assert report["keyframes"] == 20 and report["splats"] < 0.9 * apart

    merged = SplatMap.load(tmp_path)
    for index in (4, 5, 8, 11, 12):
        frame, drawn = frames[index], merged.render(frames[index].camera, poses[index])
        assert (np.abs(drawn.depth - frame.depth)[frame.depth > 0] < 0.1).mean() > 0.93
        ratio = np.median(255 * drawn.color / np.maximum(frame.color, 1))
        assert ratio == pytest.approx(1, abs=0.08)

    with Slam(session=tmp_path, localize=True) as slam:
        for tick in range(12):
            estimate = slam.track(replace(frames[14], stamp_ns=tick * 33_000_000))
    assert se3.distance(estimate.map_from_camera - poses[14]) < 0.02


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["first", "third"], "Found no overlap"),
        (["first"], "at least two"),
        (["first", "second", "first"], "given twice"),
        (["first", "empty"], "empty map"),
        (["first", "absent"], "does not exist"),
    ],
)
def test_a_refusal_writes_nothing(maps, tmp_path, names, message):
    inputs = [maps / name for name in names]
    assert message in splat_slam("merge", *inputs, "--out", tmp_path / "out", expect=2)
    assert not (tmp_path / "out").exists()


def test_an_input_is_never_the_output(maps):
    inputs = maps / "first", maps / "second"
    error = splat_slam("merge", *inputs, "--out", inputs[1], "--force", expect=2)
    assert "leaves its inputs" in error
