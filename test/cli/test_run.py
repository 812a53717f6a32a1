"""`run` and the Python interface, from a small generated recording to the files."""

import json
import os
import shutil
import signal
import subprocess
import sys

import cv2
import numpy as np
import pytest
from browser import await_splats, free_port
from command_line import splat_slam
from plyfile import PlyData

from splat_slam_ros import Config, Slam, SplatMap, open_source
from splat_slam_ros.core import se3
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.synth import GeneratedRecording, generate
from splat_slam_ros.synth.files import write_recording

FRAMES = 30
HOLDOUT = ("--holdout", 5)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """The room at twice the speed. The true poses lie beside it, not in it."""
    room = generate("room", frames=2 * FRAMES, size=(320, 240))
    folder = tmp_path_factory.mktemp("input") / "room"
    write_recording(GeneratedRecording(room.world, room.camera, room.poses[::2], 0, False), folder)
    (folder / "groundtruth.txt").rename(folder.parent / "truth.txt")
    (folder / "mesh.ply").unlink()
    return folder


@pytest.fixture(scope="module")
def mapped(recording, tmp_path_factory):
    folder = tmp_path_factory.mktemp("output") / "map"
    splat_slam("run", recording, "--out", folder, *HOLDOUT)
    return folder


def report(folder):
    return json.loads((folder / "report.json").read_text())


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def largest_gap(folder, reference):
    """In metres, between the positions that two maps give the same frames."""
    ours, theirs = (read_trajectory(each / "trajectory.txt") for each in (folder, reference))
    same = theirs.poses[np.isin(theirs.stamps_ns, ours.stamps_ns)]
    return max(map(se3.distance, se3.inverse(same) @ ours.poses))


def test_it_writes_every_file(mapped):
    names = "live.txt map.ply report.html report.json session trajectory.txt"
    assert sorted(path.name for path in mapped.iterdir()) == names.split()
    found, stamps = report(mapped), read_trajectory(mapped / "trajectory.txt").stamps_ns / 1e9
    counts = {"frames": FRAMES, "tracked": FRAMES, "lost": 0, "dropped": 0, "warnings": []}
    assert {key: found[key] for key in counts} == counts
    assert found["splats"] == len(PlyData.read(mapped / "map.ply")["vertex"]) > 1000
    assert found["keyframes"] == len(found["keyframe_stamps"]) > 1
    assert found["holdout_stamps"] == stamps[4::5].tolist()
    assert set(found["keyframe_stamps"]) <= set(stamps) - set(found["holdout_stamps"])
    assert found["fps"] == pytest.approx(FRAMES / found["wall_seconds"], rel=0.01)


def test_the_map_is_right(mapped, recording):
    truth = ("--groundtruth", recording.parent / "truth.txt")
    result = json.loads(splat_slam("eval", mapped, "--input", recording, *truth, "--json"))
    assert result["trajectory"]["ate_rmse_m"] < 0.01 and result["live"]["ate_rmse_m"] < 0.02
    assert result["held_out"]["psnr_db"] > 18 and result["held_out"]["depth_median_m"] < 0.02


def test_python_gives_the_same_trajectory_as_the_command(mapped, recording, tmp_path):
    with Slam(Config()) as slam:
        for number, frame in enumerate(open_source(recording), 1):
            estimate = slam.track(frame, may_map=number % 5 > 0)
        slam.save(tmp_path)
    assert (tmp_path / "trajectory.txt").read_text() == (mapped / "trajectory.txt").read_text()
    assert report(tmp_path)["frames"] == FRAMES and report(tmp_path)["fps"] > 0
    view = SplatMap.load(tmp_path).render(frame.camera, estimate.map_from_camera)
    assert np.median(np.abs(view.depth - frame.depth)[frame.depth > 0]) < 0.02


def test_a_harmless_variation_in_another_process_gives_the_same_trajectory(
    mapped, recording, tmp_path
):
    copy = shutil.copytree(recording, tmp_path / "my scans é" / "room 1")
    for name, encoding in (("rgb.txt", "utf-16"), ("depth.txt", "utf-8-sig")):
        rows = [line for line in (copy / name).read_text().splitlines() if line[0] != "#"]
        text = "\r\n".join(["timestamp file", "", *reversed(rows)])
        (copy / name).write_bytes(text.replace(" ", ",").replace("/", "\\").encode(encoding))
    program = (
        "import sys; from splat_slam_ros.cli.main import main\n"
        "try: main(sys.argv[1:])\n"
        "finally: assert not {'torch', 'open3d', 'rclpy', 'viser'} & set(sys.modules)"
    )
    arguments = ["run", "my scans é", "--out", "a map", *map(str, HOLDOUT)]
    subprocess.run([sys.executable, "-c", program, *arguments], cwd=tmp_path, check=True)
    for name in ("trajectory.txt", "live.txt", "map.ply"):
        assert (tmp_path / "a map" / name).read_bytes() == (mapped / name).read_bytes()


def test_damaged_images_cost_only_their_frames(mapped, recording, tmp_path):
    copy = shutil.copytree(recording, tmp_path / "room")
    sorted((copy / "rgb").iterdir())[3].unlink()
    cut = sorted((copy / "depth").iterdir())[6]
    cut.write_bytes(cut.read_bytes()[:500])
    splat_slam("run", copy, "--out", tmp_path / "map", "--max-frames", 10)
    found = report(tmp_path / "map")
    assert (found["tracked"], sum(found["skipped"].values())) == (8, 2)
    assert cut.name in (tmp_path / "map" / "report.html").read_text()


def test_localising_finds_the_camera_and_leaves_the_map_alone(mapped, recording, tmp_path):
    before = files(mapped)
    splat_slam("run", recording, "--start", 12, "--map", mapped, "--localize", "--out", tmp_path)
    found = report(tmp_path)
    assert files(mapped) == before and found["splats"] == report(mapped)["splats"]
    assert found["frames"] == FRAMES - 12 and found["tracked"] >= 8
    assert largest_gap(tmp_path, mapped) < 0.02


def test_a_damaged_map_is_refused_and_leaves_no_folder(mapped, recording, tmp_path):
    copy = shutil.copytree(mapped, tmp_path / "copy")
    (copy / "session" / "images-1.pack").write_bytes(b"")
    arguments = ("--map", copy, "--out", tmp_path / "new")
    assert "images-1.pack is damaged" in splat_slam("run", recording, *arguments, expect=2)
    assert not (tmp_path / "new").exists()


def test_a_map_is_continued_in_place(recording, tmp_path):
    splat_slam("run", recording, "--max-frames", 10, "--out", tmp_path)
    first = report(tmp_path)
    again = ("run", recording, "--start", 10, "--map", tmp_path, "--out", tmp_path)
    assert "--force" in splat_slam(*again, expect=2)
    splat_slam(*again, "--force")
    found = report(tmp_path)
    assert found["frames"] == FRAMES and found["tracked"] >= 20
    assert found["keyframes"] > first["keyframes"] and found["splats"] > first["splats"]
    truth = ("--groundtruth", recording.parent / "truth.txt")
    result = json.loads(splat_slam("eval", tmp_path, "--input", recording, *truth, "--json"))
    assert result["trajectory"]["ate_rmse_m"] < 0.015


def test_realtime_accounts_for_every_frame(recording, tmp_path):
    splat_slam("run", recording, "--realtime", "--max-frames", 10, "--out", tmp_path)
    found = report(tmp_path)
    assert found["frames"] == found["tracked"] + found["lost"] + found["dropped"] == 10


def test_with_view_a_browser_gets_the_splats_until_ctrl_c(recording, tmp_path):
    arguments = ("run", recording, "--max-frames", "2", "--out", tmp_path, "--view")
    command = [sys.executable, "-m", "splat_slam_ros", *arguments, "--port", str(free_port())]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        try:
            url = next(line for line in run.stdout if line.startswith("Open")).split()[1]
            await_splats(url, report(tmp_path)["splats"])
            run.send_signal(signal.SIGINT)
            assert run.wait(60) == 0
        finally:
            run.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_map(recording, tmp_path, monkeypatch, number):
    track, seen = Slam.track, []

    def track_and_interrupt(slam, frame, *arguments, **options):
        seen.append(frame)
        if len(seen) == 3:
            signal.raise_signal(number)
        return track(slam, frame, *arguments, **options)

    monkeypatch.setattr(Slam, "track", track_and_interrupt)
    assert "Stopped after 3" in splat_slam("run", recording, "--out", tmp_path, expect=130)
    assert report(tmp_path)["tracked"] == 3 and report(tmp_path)["splats"] > 0


def test_a_terminal_shows_a_bar_and_closing_it_keeps_the_map(recording, tmp_path):
    command = [sys.executable, "-m", "splat_slam_ros", "run", recording, "--out", tmp_path]
    ours, theirs = os.openpty()
    terminal = {"stdout": theirs, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen(command, **terminal) as run:
        os.close(theirs)
        shown = b""
        while f"/{FRAMES}".encode() not in shown:
            shown += os.read(ours, 4096)
        os.close(ours)
        run.send_signal(signal.SIGHUP)
    assert b"Mapping" in shown and report(tmp_path)["tracked"] > 0


def test_a_recording_that_cannot_be_tracked_is_explained(recording, tmp_path):
    copy = shutil.copytree(recording, tmp_path / "room")
    for path in (copy / "rgb").iterdir():
        cv2.imwrite(str(path), np.zeros((240, 320, 3), np.uint8))
    arguments = ("--max-frames", 3, "--set", "input.max_depth=0.2", "--out", tmp_path / "map")
    assert "input.max_depth" in splat_slam("run", copy, *arguments, expect=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere"),
        (["empty"], "empty"),
        (["room", "--set", "traking.method=gradient"], "nearest is tracking.method"),
        (["room", "--config", "none.yaml"], "none.yaml"),
        (["room", "--localize"], "--map DIR"),
        (["room", "--map", "empty"], "holds no saved map"),
        (["room", "--stride", "0"], "--stride"),
        (["room", "--out", "room"], "--force"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(
    recording, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    (tmp_path / "room").symlink_to(recording)
    assert message in splat_slam("run", *arguments, expect=2)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["empty", "room"]
