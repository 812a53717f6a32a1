import json
import logging
import os
import shutil
from dataclasses import fields

import cv2
import numpy as np
import pytest
from sample_maps import (
    add_keyframe,
    contents,
    facing_wall,
    random_map,
    wall_frame,
    wall_map,
    wall_splats,
)

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.session.storage import has_session, load_session, save_session
from splat_slam_ros.map.stored_bytes import digest
from splat_slam_ros.render.layout import splat_state
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.loader import with_settings


@pytest.fixture
def saved(tmp_path):
    """The `session` folder of random_map(0)."""
    return save_session(random_map(0), Config(), tmp_path / "a map é")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "session.json").read_text())
    change(manifest)
    (folder / "session.json").write_text(json.dumps(manifest))


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("seed", range(6))
def test_everything_comes_back(tmp_path, seed):
    atlas = random_map(seed, keyframes=3 + seed, splats=40 * seed)
    config = with_settings(Config(), {"input.max_depth": 3.0 + seed})
    stats = RunStats(9, 1, "cpu", "é", {"cut off": 2}, [5], [1.25], ["careful"], 80.0, 2.5)
    save_session(atlas, config, tmp_path, stats)
    session = load_session(tmp_path)
    assert contents(session.atlas) == contents(atlas)
    assert (session.config, session.stats) == (config, stats)


def test_the_sample_gives_every_optional_field_a_value():
    """So that a field which sessions do not yet store cannot pass the test above."""
    poses = random_map(0).poses
    for value in (poses.nodes[1], poses.as_correction()):
        assert [
            f.name for f in fields(value) if repr(getattr(value, f.name)) == repr(f.default)
        ] == []


def test_an_empty_map_comes_back(tmp_path):
    assert not has_session(tmp_path)
    save_session(Atlas(), Config(), tmp_path)
    assert has_session(tmp_path)
    assert contents(load_session(tmp_path).atlas) == contents(Atlas())


def test_opening_changes_nothing_and_a_copy_loses_nothing(saved, tmp_path):
    before = files(saved)
    session = load_session(saved.parent)
    save_session(session.atlas, session.config, tmp_path / "copy")
    assert files(saved) == before
    shutil.rmtree(saved)
    assert contents(session.atlas) == contents(random_map(0))
    assert contents(load_session(tmp_path / "copy").atlas) == contents(random_map(0))


def test_a_later_save_writes_only_what_changed(saved):
    before, atlas = files(saved), load_session(saved).atlas
    key = add_keyframe(atlas, wall_frame(7, facing_wall()), np.eye(4), submap=9, piece=1)
    save_session(atlas, Config(), saved.parent)
    after = files(saved)
    assert after["images-1.pack"] == before["images-1.pack"]
    assert after["images-2.pack"] == atlas.images.encoded(key)
    assert len(after["state-2.pack"]) < len(before["state-1.pack"]) / 4
    assert contents(load_session(saved).atlas) == contents(atlas)


def test_many_saves_do_not_pile_up(saved):
    size, atlas = sum(map(len, files(saved).values())), load_session(saved).atlas
    random = np.random.default_rng(0)
    for _ in range(25):
        rows = random.choice(atlas.splats.rows(), 20, replace=False)
        atlas.splats.params[rows, 10] += 1
        atlas.splats.touch(rows)
        save_session(atlas, Config(), saved.parent)
    assert sum(map(len, files(saved).values())) < 2 * size
    assert contents(load_session(saved).atlas) == contents(atlas)


def test_saving_again_repairs_a_damaged_pack(saved):
    for pack in saved.glob("*.pack"):
        pack.write_bytes(bytes(pack.stat().st_size))
    save_session(random_map(0), Config(), saved.parent)
    assert contents(load_session(saved).atlas) == contents(random_map(0))


def test_a_splat_that_is_not_finite_costs_only_itself(tmp_path):
    atlas = random_map(0)
    atlas.splats.params[atlas.splats.rows()[3], 9] = np.nan
    save_session(atlas, Config(), tmp_path)
    assert load_session(tmp_path).atlas.splat_count == atlas.splat_count - 1


def test_a_map_that_would_not_open_does_not_replace_one_that_does(saved):
    before, atlas = files(saved), random_map(1)
    atlas.frames[-1].keyframe_from_camera[0, 3] = np.nan
    with pytest.raises(ArithmeticError):
        save_session(atlas, Config(), saved.parent)
    assert files(saved) == before


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut off": lambda path: os.truncate(path, path.stat().st_size // 2),
    "one byte": lambda path: path.write_bytes(path.read_bytes()[:-1] + b"\x55"),
    "a pipe": lambda path: (path.unlink(), os.mkfifo(path)),
    "a link": lambda path: path.symlink_to(path.rename(path.parent.parent / "outside")),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["session.json", "state-1.pack", "images-1.pack"])
def test_a_damaged_file_is_named(saved, name, damage):
    DAMAGE[damage](saved / name)
    with pytest.raises(InputError, match="damaged") as refusal:
        load_session(saved.parent)
    assert name in str(refusal.value)


def test_a_newer_format_says_so(saved):
    (saved / "session.json").write_text('{"format": "splat_slam_ros session", "version": 99}')
    with pytest.raises(InputError, match="version 99, which is newer"):
        load_session(saved)


def test_a_folder_without_a_map_is_named(tmp_path):
    with pytest.raises(InputError, match="holds no saved map"):
        load_session(tmp_path)
    with pytest.raises(InputError, match="nowhere does not exist"):
        load_session(tmp_path / "nowhere")


def test_a_pack_outside_the_folder_is_refused(saved):
    shutil.copy(saved / "state-1.pack", saved.parent)
    manifest = saved / "session.json"
    manifest.write_text(manifest.read_text().replace('"state-1', '"../state-1'))
    with pytest.raises(InputError, match="missing or wrong"):
        load_session(saved)


def test_a_part_cannot_be_listed_over_and_over(saved):
    edit_manifest(saved, lambda manifest: manifest["blocks"].extend(manifest["blocks"]))
    with pytest.raises(InputError, match="more than its packs hold"):
        load_session(saved)


def test_settings_of_another_release_do_not_stop_it(saved, caplog):
    other = {"new.key": 1, "tracking.method": "new", "input.max_depth": 2.5}
    edit_manifest(saved, lambda manifest: manifest["settings"].update(other))
    edit_manifest(saved, lambda manifest: manifest.update(new_key=[]))
    with caplog.at_level(logging.WARNING):
        assert load_session(saved).config == with_settings(Config(), {"input.max_depth": 2.5})
    assert "new.key, tracking.method" in caplog.text


def test_the_mask_travels_inside_the_session(saved, tmp_path):
    mask = tmp_path / "mask.png"
    cv2.imwrite(str(mask), np.eye(4, dtype=np.uint8))
    edit_manifest(saved, lambda manifest: manifest["settings"].update({"input.mask": str(mask)}))
    assert load_session(saved).config.input.mask == ""
    save_session(Atlas(), with_settings(Config(), {"input.mask": str(mask)}), saved.parent)
    mask.unlink()
    inside = load_session(saved).config.input.mask
    assert inside.startswith(str(saved))
    np.testing.assert_array_equal(cv2.imread(inside, cv2.IMREAD_GRAYSCALE), np.eye(4))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_fuzzed_parts_with_right_checksums_open_or_are_refused(tmp_path):
    saved = save_session(random_map(0, splats=8), Config(), tmp_path)
    original, random, refused = files(saved), np.random.default_rng(0), 0
    for _ in range(150):
        manifest, pack = json.loads(original["session.json"]), bytearray(original["state-1.pack"])
        parts = [manifest["keyframes"], manifest["constraints"], *manifest["frames"]]
        part = random.choice(parts + manifest["blocks"][:2])
        span = slice(part["offset"], part["offset"] + part["size"])
        for place in random.integers(0, min(part["size"], random.choice([32, 10_000])), 3):
            pack[span.start + place] = random.choice([0, 127, 255])
        part["sha256"] = digest(bytes(pack[span]))
        (saved / "state-1.pack").write_bytes(pack)
        (saved / "session.json").write_text(json.dumps(manifest))
        try:
            assert np.isfinite(load_session(saved).atlas.splats.params).all()
        except InputError:
            refused += 1
    assert 20 < refused < 150


def test_a_splats_whole_record_is_saved_whatever_its_size(tmp_path):
    atlas, params = wall_map(), wall_splats(0.5)
    state = np.zeros(len(params), splat_state(9))
    state["support"], state["inferred"], state["appearance"] = 2.5, 1, params[:, 1:2] * np.arange(9)
    atlas.splats.add(params, state, submap=0)
    save_session(atlas, Config(), tmp_path)
    store = load_session(tmp_path).atlas.splats
    rows = store.rows()
    rows = rows[store.state["inferred"][rows] == 1]
    assert len(rows) == len(params) and (store.state["support"][rows] == 2.5).all()
    np.testing.assert_allclose(
        store.state["appearance"][rows], store.params[rows, 1:2] * np.arange(9), atol=1e-6
    )
