"""Sessions that earlier releases wrote must open for ever, so the kept ones never change.

For a new format version, `python test/map/test_kept_sessions.py` adds one.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from splat_slam_ros import Config, Slam, SplatMap
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.session.manifest import VERSION
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.synth import generate

KEPT = Path(__file__).parents[1] / "outputs" / "sessions"


@pytest.fixture(params=range(1, VERSION + 1))
def folder(request):
    return KEPT / f"v{request.param}"


def test_it_gives_the_trajectories_that_it_was_saved_with(folder, tmp_path):
    session = load_session(folder)
    save_map(session.atlas, session.config, tmp_path, session.stats)
    for name in ("trajectory.txt", "live.txt"):
        now, then = read_trajectory(tmp_path / name), read_trajectory(folder / name)
        assert now.spellings == then.spellings and len(now) > 5
        np.testing.assert_allclose(now.poses, then.poses, atol=1e-6)


def test_its_splats_look_like_its_keyframes(folder):
    atlas, splat_map = load_session(folder).atlas, SplatMap.load(folder)
    assert len(atlas.poses) > 1
    for keyframe in atlas.poses.nodes:
        frame = atlas.images[keyframe]
        view = splat_map.render(frame.camera, atlas.poses[keyframe], stamp_ns=frame.stamp_ns)
        assert np.abs(view.color - frame.color / 255).mean() < 0.06
        assert np.median(np.abs(view.depth - frame.depth)) < 0.02


def test_mapping_can_go_on_in_it(folder, tmp_path):
    before = load_session(folder).atlas
    with Slam(session=folder) as slam:
        slam.track(before.images[0])
        slam.save(tmp_path)
    assert load_session(tmp_path).atlas.splat_count > 0.9 * before.splat_count


def keep_a_session(folder):
    with tempfile.TemporaryDirectory() as scratch, Slam(Config()) as slam:
        for frame in generate("room", frames=24, clean=True, size=(64, 48)):
            slam.track(frame)
        slam.save(scratch)
        shutil.copytree(scratch, folder, ignore=shutil.ignore_patterns("map.ply", "report.*"))


if __name__ == "__main__":
    keep_a_session(KEPT / f"v{VERSION}")
