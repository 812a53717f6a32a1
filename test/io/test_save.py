import json
from dataclasses import replace
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest
from sample_maps import (
    CAMERA,
    FIRST_STAMP_NS,
    WALL_X,
    add_keyframe,
    add_splats,
    facing_wall,
    shifted,
    wall_color,
    wall_frame,
    wall_map,
    wall_pose,
    wall_splats,
)

from splat_slam_ros import Config, InputError, SplatMap
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Constraint, Exposure
from splat_slam_ros.core.output_folders import output_folder
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.settings.loader import with_settings


def with_second_piece():
    """Its splats would hide the wall, if they were drawn."""
    atlas, nearer = wall_map(), wall_splats(0.2)
    nearer[:, 0] = 1.0
    key = add_keyframe(atlas, wall_frame(5, facing_wall()), facing_wall(), submap=1, piece=1)
    add_splats(atlas, nearer, key)
    return atlas


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_files_after_a_correction(tmp_path):
    atlas = with_second_piece()
    before = atlas.poses.as_correction()
    edges = tuple(Constraint(0, 2, np.eye(4), np.eye(6), kind) for kind in ("loop", "local"))
    raised = shifted(z=1) @ before.map_from_keyframe
    atlas.correct(replace(before, version=1, map_from_keyframe=raised, constraints=edges))
    save_map(atlas, Config(), tmp_path, RunStats(frames=20, dropped=4, wall_seconds=2))

    first = np.array([wall_pose(index) for index in range(12)])
    live, final = (read_trajectory(tmp_path / name) for name in ("live.txt", "trajectory.txt"))
    np.testing.assert_allclose(live.poses, first, atol=1e-6)
    np.testing.assert_allclose(final.poses, shifted(z=1) @ first, atol=1e-6)
    assert final.spellings[0] == "1305031452.791720"
    assert read_trajectory(tmp_path / "unjoined-1.txt").stamps_ns.tolist() == [5]

    report = json.loads((tmp_path / "report.json").read_text())
    counts = {"frames": 20, "tracked": 12, "lost": 4, "dropped": 4, "unjoined": 1, "fps": 8}
    counts |= {"keyframes": 4, "loops": 1, "splats": len(wall_splats())}
    assert {key: report[key] for key in counts} == counts
    assert report["keyframe_stamps"][0] == 1305031452.79172


def test_a_piece_that_has_joined_leaves_no_file_behind(tmp_path):
    atlas = with_second_piece()
    (tmp_path / "notes.txt").write_text("mine")
    save_map(atlas, Config(), tmp_path)
    atlas.correct(replace(atlas.poses.as_correction(), version=1, pieces=np.zeros(4, np.int32)))
    save_map(atlas, Config(), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        *("live.txt", "map.ply", "notes.txt", "report.html", "report.json", "session"),
        "trajectory.txt",
    ]
    assert len(read_trajectory(tmp_path / "trajectory.txt")) == 13


def test_an_empty_map_saves_and_draws_nothing(tmp_path):
    save_map(Atlas(), Config(), tmp_path)
    assert "No frame was tracked" in Page(tmp_path / "report.html").text
    assert not SplatMap.load(tmp_path).render(CAMERA, np.eye(4)).opacity.any()


def test_the_report_stands_alone_and_users_text_stays_text(tmp_path):
    text = '</title><script src="x">&amp;'
    stats = RunStats(source=text + "\udcff", backend=text, warnings=[text], skipped={text: 1})
    stats.track_ms = [3.0, 5.0, 40.0]
    save_map(wall_map(), with_settings(Config(), {"input.mask": text}), tmp_path, stats)
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags and page.text.count(text) == 6
    assert len(page.links) == 11 and all(link.startswith("data:image/") for link in page.links)
    assert "median 5.0 ms" in page.text


@pytest.mark.parametrize("distortion", [(), (-0.25, 0.05, 0.01, -0.01), (0.3, 0.0, 0.0, 0.0)])
def test_a_saved_map_is_drawn_through_the_cameras_lens(tmp_path, distortion):
    camera = replace(CAMERA, distortion=distortion)
    view = SplatMap.load(save_map(with_second_piece(), Config(), tmp_path)).render(
        camera, facing_wall(0.1).tolist()
    )
    pixels = np.stack(np.meshgrid(np.arange(80.0), np.arange(60.0)), axis=-1).reshape(-1, 1, 2)
    x, y = cv2.undistortPoints(pixels, camera.matrix, np.array(distortion or [0.0] * 4)).T
    hits = np.stack([0 * x, 0.1 - WALL_X * x, -WALL_X * y], axis=-1).reshape(60, 80, 3)
    # Splats in one plane are blended in a fixed order, which shifts the picture a little.
    error = view.color - wall_color(hits)
    assert np.abs(error).max() < 0.07 and np.abs(error).mean() < 0.025
    np.testing.assert_allclose(view.depth, WALL_X, atol=1e-3)
    np.testing.assert_allclose(view.normal[30, 40], (0, 0, -1), atol=0.01)
    assert view.opacity.min() > 0.95


def test_a_tracked_stamp_gets_its_exposure(tmp_path):
    atlas = wall_map()
    atlas.frames[1] = replace(atlas.frames[1], exposure=Exposure(0.5, 0.1))
    splat_map = SplatMap.load(save_map(atlas, Config(), tmp_path))
    plain, exposed, other = (
        splat_map.render(CAMERA, facing_wall(), stamp_ns=stamp).color
        for stamp in (None, atlas.frames[1].stamp_ns + 400, FIRST_STAMP_NS + 25_000_000)
    )
    np.testing.assert_allclose(exposed, 0.5 * plain + 0.1, atol=1e-6)
    np.testing.assert_array_equal(other, plain)


@pytest.mark.parametrize("is_keyframe", [False, True])
def test_a_tracked_stamp_gets_the_skew_of_a_rolling_shutter(tmp_path, is_keyframe):
    """Each row is what the camera saw from where it was at that row's instant."""
    atlas, velocity = Atlas(), np.array([3.0, -1.0, 0.5, 0.5, 2.0, -1.0])
    poses = [facing_wall() @ se3.exp(0.02 * index * velocity) for index in (-1, 0, 1)]
    for index in [1] if is_keyframe else range(3):
        frame = wall_frame(20_000_000 * index, poses[index])
        add_keyframe(atlas, frame, poses[index], velocity=velocity if is_keyframe else None)
    add_splats(atlas, wall_splats(), 0)
    atlas.poses.readout = 0.04
    splat_map = SplatMap.load(save_map(atlas, Config(), tmp_path))
    skewed = splat_map.render(CAMERA, poses[1], stamp_ns=20_000_000).color
    plain = splat_map.render(CAMERA, poses[1]).color
    for row in (5, 54):
        then = poses[1] @ se3.exp(0.04 * (row / 59 - 0.5) * velocity)
        expected = splat_map.render(CAMERA, then).color[row, 8:-8]
        errors = [np.abs(image[row, 8:-8] - expected).mean() for image in (skewed, plain)]
        assert errors[0] < errors[1] / 2


def test_a_pose_that_is_not_rigid_is_refused(tmp_path):
    splat_map = SplatMap.load(save_map(Atlas(), Config(), tmp_path))
    for pose in (None, np.eye(3), shifted(1).T, np.diag([2, 2, 2, 1]), np.diag([1, 1, -1, 1])):
        with pytest.raises(InputError):
            splat_map.render(CAMERA, pose)


def test_folders_are_not_overwritten_without_force(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    folder = output_folder("~/new/map")
    assert folder == output_folder(folder) == tmp_path / "new" / "map"
    (folder / "thesis.tex").touch()
    with pytest.raises(InputError, match=r"other files.*--force"):
        output_folder(folder)
    with pytest.raises(InputError, match="is a file"):
        output_folder(folder / "thesis.tex", force=True)
    assert (output_folder(folder, force=True) / "thesis.tex").exists()


def test_each_dated_folder_is_new(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {output_folder(None) for _ in range(3)}
    assert len(folders) == 3 and folders == set(tmp_path.glob("splat_slam_20*"))
