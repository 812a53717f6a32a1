"""The tracker, the mapper and the loop closer on the `cuda` back end."""

import json
from dataclasses import replace
from unittest.mock import Mock

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from splat_slam_ros import Config, Slam, SplatMap, open_source
from splat_slam_ros.cli import run_in_process
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.mapping.mapper import Mapper
from splat_slam_ros.mapping.workload import WORKLOADS
from splat_slam_ros.render import startup_check
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.settings.loader import with_settings

SIZE = (128, 96)


@pytest.fixture(autouse=True)
def no_startup_check(monkeypatch):
    """It has its own tests, and takes the emulator as long as a keyframe does."""
    monkeypatch.setattr(startup_check, "disagreement", lambda gpu: None)


def shrunk(frame):
    color = cv2.resize(frame.color, SIZE, interpolation=cv2.INTER_AREA)
    depth = cv2.resize(frame.depth, SIZE, interpolation=cv2.INTER_NEAREST_EXACT)
    return replace(frame, color=color, depth=depth, camera=frame.camera.resized(*SIZE))


def settings(device, steps_per_frame):
    return with_settings(Config(), {"device": device, "mapping.steps_per_frame": steps_per_frame})


def mapped(frames, config, folder):
    with Slam(config) as slam:
        poses = [slam.track(frame).map_from_camera for frame in frames]
        slam.save(folder)
    return np.array(poses), json.loads((folder / "report.json").read_text())


def test_frames_are_tracked_and_mapped_as_on_the_cpu(any_gpu, fr1_desk, tmp_path, monkeypatch):
    monkeypatch.setitem(
        WORKLOADS, "cuda", replace(WORKLOADS["cuda"], steps=2)
    )  # the emulator is slow
    frames = [shrunk(frame) for frame in open_source(fr1_desk, stride=2, max_frames=8)]
    poses, report = mapped(frames, settings("auto", 0.5), tmp_path / "gpu")
    cpu_poses, cpu_report = mapped(frames, settings("cpu", 1.0), tmp_path / "cpu")
    assert (report["backend"], report["tracked"]) == ("cuda", len(frames))
    assert report["keyframes"] == cpu_report["keyframes"] > 1
    assert report["splats"] == pytest.approx(cpu_report["splats"], rel=0.03)
    assert_allclose(poses, cpu_poses, atol=5e-3)

    first_pose = read_trajectory(tmp_path / "gpu" / "trajectory.txt").poses[0]
    drawn = SplatMap.load(tmp_path / "gpu", "cuda").render(frames[0].camera, first_pose)
    error = np.abs(drawn.color - frames[0].color / 255)[frames[0].depth > 0]
    assert np.median(error) < 0.05


@pytest.fixture(scope="module")
def one_keyframe(fr1_desk, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one_keyframe")
    mapped(open_source(fr1_desk, max_frames=1), settings("cpu", 0), folder)
    return folder


@pytest.mark.parametrize(
    ("changes", "size"),
    [({}, (480, 640)), ({"device": "cpu"}, (240, 320)), ({"mapping.pixels": 19200}, (120, 160))],
)
def test_the_mappers_resolution_follows_the_back_end(emulator, one_keyframe, changes, size):
    mapper = Mapper(with_settings(Config(), changes), load_session(one_keyframe).atlas)
    assert mapper.active_map.view(0).depth.shape == size


def test_a_loaded_map_and_its_keyframes_stay_on_the_gpu(emulator, one_keyframe):
    config = with_settings(Config(), {"mapping.pixels": 4800})
    mapper = Mapper(config, load_session(one_keyframe).atlas)
    mapper._trainer.step(0)
    emulator.bytes_copied, splats = 0, mapper.atlas.splat_count
    mapper._trainer.step(0)
    assert 0 < emulator.bytes_copied <= 8 * splats + 256


def test_a_full_gpu_saves_the_session_and_says_what_to_lower(
    emulator, fr1_desk, tmp_path, monkeypatch
):
    step, save_session, saved_keyframes = Renderer.step, run_in_process.save_session, []

    def step_with_no_room(*arguments, **options):
        emulator.memory_limit = 0
        return step(*arguments, **options)

    def save_and_read_back(*arguments):
        save_session(*arguments)
        saved_keyframes.append(len(load_session(tmp_path).atlas.poses))

    monkeypatch.setattr(Renderer, "step", step_with_no_room)
    monkeypatch.setattr(run_in_process, "save_session", save_and_read_back)
    config = with_settings(Config(), {"device": "cuda", "mapping.pixels": 4800})
    source, stats = open_source(fr1_desk, max_frames=16), RunStats.started()
    job = run_in_process.Job(source, config, tmp_path, None, False, 0, False)
    with stats.collecting_warnings():
        assert run_in_process.run_in_process(job, stats)

    assert len(saved_keyframes) == 1 and saved_keyframes[0] > 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["tracked"] == 16
    assert "Lower map.memory_mb or mapping.pixels" in str(report["warnings"])


def test_the_mapping_node_saves_once_when_it_leaves_the_gpu():
    shell = Mock(_backend="cuda", _autosaved_at=0.0)
    session = shell._session = Mock(backend="cuda", serial=2, saved_serial=1)
    session.config.ros.autosave_period = 0
    autosave = pytest.importorskip("splat_slam_ros.ros.nodes.mapping").NodeShell._autosave
    for backend, saves in [("cuda", 0), ("cpu", 1), ("cpu", 1)]:
        session.backend = backend
        autosave(shell)
        assert session.autosave.call_count == saves
