from dataclasses import replace

import numpy as np
import pytest
from sample_maps import CAMERA, add_keyframe, add_splats, facing_wall, wall_frame, wall_splats

from splat_slam_ros.core import se3
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.page_file import PageFile
from splat_slam_ros.map.session.storage import load_session, save_session
from splat_slam_ros.render.layout import splat_state
from splat_slam_ros.ros.links.codec import decode, encode
from splat_slam_ros.settings.config import Config

STRETCH = wall_splats(spacing=0.2)  # 4.4 m of wall
LIMIT = 3 * len(STRETCH)


def long_wall(limit=np.inf, stops=12):
    """A keyframe every 4.4 m. Submaps hold three, so some blocks name two keyframes."""
    atlas = Atlas()
    atlas.splats.row_limit = limit
    for stop in range(stops):
        pose = facing_wall(4.4 * stop)
        keyframe = add_keyframe(atlas, wall_frame(stop, pose), pose, submap=stop // 3)
        params = STRETCH.copy()
        params[:, 1] += 4.4 * stop
        add_splats(atlas, params, keyframe)
        atlas.splats.hold(atlas.splats.blocks_near(pose[:3, 3], 3.0), pose[:3, 3])
    return atlas


def bend(atlas, seed):
    old = atlas.poses.as_correction()
    twists = np.random.default_rng(seed).normal(0, [3, 3, 3, 0.3, 0.3, 0.3], (len(atlas.poses), 6))
    poses = np.array([se3.exp(twist) for twist in twists]) @ old.map_from_keyframe
    atlas.correct(replace(old, version=old.version + 1, map_from_keyframe=poses))


def assert_same(first, second):
    tables = []
    for placed in (first, second):
        blocks = sorted((block for part in placed for block in part.blocks), key=lambda b: b.id)
        params = np.concatenate([block.params for block in blocks])
        params[:, 3:7] *= np.sign(params[:, 3:4])
        tables.append((params, np.concatenate([block.state for block in blocks])))
    np.testing.assert_allclose(tables[0][0], tables[1][0], atol=1e-4)
    assert np.array_equal(tables[0][1], tables[1][1])


def test_distant_blocks_leave_memory_and_lose_nothing():
    paged, whole = long_wall(LIMIT), long_wall()
    assert paged.splats.rows_in_use <= LIMIT < paged.splat_count == whole.splat_count
    assert not any(b in paged.splats.paged for b in paged.splats.blocks_near([0, 48.4, 0], 3.0))
    assert_same(paged.placed_blocks(), whole.placed_blocks())
    assert paged.splats.rows_in_use <= LIMIT
    assert whole.splats.paged.file.size == 0


def test_a_correction_reads_nothing_and_still_moves_everything(monkeypatch):
    paged, whole = long_wall(LIMIT), long_wall()
    versions = [index.version for index in paged.splats.blocks.values()]
    for seed in range(3):
        with monkeypatch.context() as patch:
            patch.delattr(PageFile, "read")
            bend(paged, seed)
        bend(whole, seed)
        place = paged.poses[4 * seed][:3, 3]  # some blocks come and go between corrections
        paged.splats.hold(paged.splats.blocks_near(place, 2.0), place)
    assert_same(paged.placed_blocks(), whole.placed_blocks())
    assert all(
        i.version > old for i, old in zip(paged.splats.blocks.values(), versions, strict=True)
    )
    for block in (block for placed in paged.placed_blocks() for block in placed.blocks):
        sphere = paged.splats.bounds[block.id]
        assert np.linalg.norm(block.params[:, :3] - sphere[:3], axis=1).max() < sphere[3]


def test_a_view_gets_every_splat_in_it_wherever_that_was_kept():
    atlas = long_wall(LIMIT)
    bend(atlas, 0)
    rows = atlas.splats.rows_in_view(CAMERA, atlas.poses[1], far=3.0)
    rows = rows[atlas.splats.state["keyframe"][rows] == 1]
    points = se3.transform_points(se3.inverse(atlas.poses[1]), atlas.splats.params[rows, :3])
    assert points[:, 2] == pytest.approx(2.0, abs=1e-4)
    in_view = (np.abs(STRETCH[:, 1:3]) < 0.75).all(axis=1).sum()
    assert (np.abs(points[:, :2]) < 0.75).all(axis=1).sum() == in_view


def test_what_does_not_fit_is_cut_to_the_nearest_blocks():
    store = long_wall(LIMIT).splats
    held = store.hold(list(store.blocks), np.zeros(3))
    assert 0.8 * LIMIT < len(store.rows(held)) <= store.rows_in_use <= LIMIT
    assert max(store.bounds[block][1] for block in held) < 12


def test_a_view_that_outgrows_the_budget_is_still_whole_for_the_mapper():
    store = long_wall(LIMIT).splats
    blocks = store.blocks_near([0, 8, 0], 12.0)
    assert len(store.rows(store.hold(blocks))) == store.rows_in_use > LIMIT
    store.trim()
    assert store.rows_in_use <= LIMIT


def test_splats_are_added_to_and_replaced_in_blocks_on_disk():
    paged, whole = long_wall(LIMIT), long_wall()
    for atlas in (paged, whole):
        add_splats(atlas, STRETCH[:50], 0)
        atlas.splats.put(long_wall(stops=4).splats.export_owned([3], atlas.poses), atlas.poses)
    assert paged.splat_count == whole.splat_count
    assert_same(paged.placed_blocks(), whole.placed_blocks())


def test_a_keyframes_splats_are_found_on_disk_and_in_memory():
    atlas = long_wall(LIMIT)
    placed = atlas.splats.export_owned([1, 11], atlas.poses)
    assert placed.keyframes.tolist() == [1, 11]
    assert sum(len(block.params) for block in placed.blocks) == 2 * len(STRETCH)
    assert atlas.splats.rows_in_use <= LIMIT


def test_driving_to_and_fro_does_not_fill_the_disk():
    store, sizes = long_wall(LIMIT).splats, []
    for _ in range(4):
        for y in np.arange(0, 50, 4.0):
            store.hold(store.blocks_near([0, y, 0], 3.0), np.array([0, y, 0]))
        sizes.append(store.paged.file.size)
    assert sizes[3] == sizes[1] < 1.5 * 64 * len(store) + 256 * len(store.blocks)


def test_old_images_go_to_disk_and_come_back():
    atlas = Atlas()
    atlas.images.byte_limit = 80_000
    frames = [wall_frame(index, facing_wall(0.1 * index)) for index in range(60)]
    for index, frame in enumerate(frames):
        atlas.images[index] = frame
        assert atlas.images.bytes_in_memory <= 80_000
    assert atlas.images.file.size > 0 and atlas.images[59] is frames[59]
    for index, frame in enumerate(frames):
        assert np.abs(atlas.images[index].color - frame.color.astype(int)).mean() < 2
        assert atlas.images[index].depth == pytest.approx(frame.depth, abs=2e-4)


def test_without_a_usable_disk_the_map_stays_in_memory(monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
    atlas = long_wall(LIMIT)
    assert_same(atlas.placed_blocks(), long_wall().placed_blocks())
    assert caplog.text.count("set TMPDIR") == 1


def test_a_large_session_saves_and_opens_within_its_budget(tmp_path):
    atlas = long_wall(LIMIT, stops=60)
    bend(atlas, 0)
    save_session(atlas, Config(map={"memory_mb": 10}), tmp_path)
    loaded = load_session(tmp_path).atlas
    assert atlas.splats.rows_in_use <= LIMIT
    assert loaded.splats.rows_in_use <= loaded.splats.row_limit < loaded.splat_count
    assert_same(loaded.placed_blocks(), atlas.placed_blocks())


def test_appearance_of_any_size_is_paged_and_sent_with_its_splat():
    atlas = long_wall(stops=2)
    state = np.zeros(len(STRETCH), splat_state(9))
    state["appearance"] = STRETCH[:, 1:2] * np.arange(9)
    atlas.splats.add(STRETCH, state, submap=7)
    atlas.splats.row_limit = 0
    atlas.splats.trim()
    assert atlas.splats.rows_in_use == 0

    plain, rich = (decode(encode(placed, compress=True)) for placed in atlas.placed_blocks())
    assert not any(block.state["appearance"].any() for block in plain.blocks)
    for block in rich.blocks:
        expected = block.params[:, 1:2] * np.arange(9)
        np.testing.assert_allclose(block.state["appearance"], expected, atol=1e-3)
