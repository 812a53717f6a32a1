"""Measuring one view against another, on generated rooms."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from splat_slam_ros.core import se3
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase
from splat_slam_ros.loops.places.descriptors import WORDS_FILE, make_descriptor
from splat_slam_ros.loops.places.retrieval import Retrieval, candidates
from splat_slam_ros.loops.places.view_cache import ViewCache
from splat_slam_ros.loops.submap_registration import average_poses
from splat_slam_ros.loops.verification.gates import compare
from splat_slam_ros.settings.config import Config
from splat_slam_ros.synth import generate

STEP = se3.exp(np.array([0.2, -0.05, 0.1, 0.03, -0.2, 0.1]))


@cache
def room():
    return generate("room", size=(320, 240))


def assert_near(pose, wanted, metres, degrees):
    error = se3.inverse(wanted) @ pose
    assert se3.distance(error) < metres and np.degrees(se3.angle(error)) < degrees


@pytest.fixture
def places():
    places = KeyframeDatabase(Config())
    places.add(0, places.observe(room()[0]))
    return places


def test_a_view_is_placed_with_no_guess_and_under_another_exposure(places):
    frame = room().frame_at(room().poses[0] @ STEP, 1)
    dim = replace(frame, color=(0.6 * frame.color + 10).astype(np.uint8))
    fit = places.recognize(0, places.observe(dim))
    assert_near(fit.first_from_second, STEP, 0.005, 0.15)
    error = se3.log(se3.inverse(fit.first_from_second) @ STEP)
    assert error @ fit.information @ error < 25


@pytest.mark.parametrize(("degrees", "roll"), [(-60, 0), (55, 0), (20, 180)])
def test_a_place_is_recognised_from_another_side(places, degrees, roll):
    pivot = se3.make_pose(np.eye(3), np.array([0, 0, 0.6 * np.median(room()[0].depth)]))
    up = room().poses[0][2, :3]
    around, over = np.radians([[0, 0, 0, *degrees * up], [0, 0, 0, 0, 0, roll]])
    step = pivot @ se3.exp(around) @ se3.inverse(pivot) @ se3.exp(over)
    fit = places.recognize(0, places.observe(room().frame_at(room().poses[0] @ step, 1)))
    assert_near(fit.first_from_second, step, 0.02, 0.4)


def test_a_camera_without_colour_recognises_places():
    def grey(frame):
        return replace(frame, color=frame.color[..., 1:2].repeat(3, axis=2))

    places = KeyframeDatabase(Config())
    places.add(0, places.observe(grey(room()[0])))
    fit = places.recognize(0, places.observe(grey(room().frame_at(room().poses[0] @ STEP, 1))))
    assert_near(fit.first_from_second, STEP, 0.005, 0.15)


def test_another_wall_and_a_black_frame_are_refused(places):
    other = room()[150]
    black = replace(other, color=0 * other.color, depth=0 * other.depth)
    for frame in (other, black):
        assert places.recognize(0, places.observe(frame)) is None
        assert places.measure(0, places.observe(frame), np.eye(4)) is None


def test_the_gates_need_both_depth_and_colour_to_agree(places):
    view = places.views[0]
    assert compare(view, view, np.eye(4)).passes
    poster = replace(view, depth=np.full_like(view.depth, np.median(view.depth)))
    repainted = replace(view, color=view.color[::-1, ::-1].copy())
    other_hues = replace(view, color=view.color[..., ::-1].copy())
    for other in (poster, repainted, other_hues):
        assert not compare(view, other, np.eye(4)).passes


def rolling_frame(pose, velocity, readout, bands=12):
    """Each band of rows is taken at its own time."""
    lateness = readout * ((np.arange(bands) + 0.5) / bands - 0.5)
    shots = [room().frame_at(pose @ se3.exp(late * velocity), 0) for late in lateness]
    band, rows = np.arange(240) * bands // 240, np.arange(240)
    color, depth = (
        np.array([getattr(s, n) for s in shots])[band, rows] for n in ("color", "depth")
    )
    return Frame(0, color, depth, room().camera)


@pytest.mark.parametrize("readout", [0.0, 0.03])
def test_the_readout_time_of_a_rolling_shutter_is_learnt(readout):
    places, velocity = KeyframeDatabase(Config()), np.array([0, 0, 0, 0.4, 0.8, 0])
    start, bands = room().poses[0], 12 if readout else 1
    places.add(0, places.observe(rolling_frame(start, velocity, readout, bands), velocity))
    observation = places.observe(rolling_frame(start @ STEP, -velocity, readout, bands), -velocity)
    fits = [places.measure(0, observation, STEP) for _ in range(20)]
    assert places.readout.seconds == pytest.approx(readout, abs=0.005)
    assert_near(fits[-1].first_from_second, STEP, 0.008, 0.25)


def test_a_view_comes_back_from_disk(places):
    view, cache = places.views[0], ViewCache()
    for key in range(40):
        cache[key] = view
    assert cache[0] is not view
    np.testing.assert_allclose(cache[0].depth, view.depth, rtol=3e-4)
    assert np.array_equal(cache[0].valid, view.valid)
    assert np.abs(cache[0].color.astype(int) - view.color).mean() < 4


def test_retrieval_takes_its_threshold_from_each_place():
    """The same ranking comes out, however alike all of a scene's views are."""
    directions = np.eye(31, dtype=np.float32)
    views = [directions[key] + 0.5 * directions[key + 1] for key in range(29)]
    for common in (0.0, 10.0):
        retrieval = Retrieval()
        for key, view in enumerate([*views, views[12]]):
            vector = view + common * directions[30]
            retrieval.add(key, vector / np.linalg.norm(vector))
        assert retrieval.alike(29)[0] == 12 and set(retrieval.alike(29)[:3]) == {11, 12, 13}


def test_rotations_are_averaged_by_weight():
    turns = [se3.exp(np.array([0, 0, z, 0, 0, z])) for z in (0.0, 0.04)]
    assert se3.log(average_poses(turns, [1, 3])) == pytest.approx([0, 0, 0.03] * 2, abs=1e-4)


def test_dinov2_tells_places_apart(places):
    pytest.importorskip("transformers")
    try:
        describe = make_descriptor("facebook/dinov2-small")
    except InputError as error:
        pytest.skip(str(error))
    sightings = [places.observe(room()[index]) for index in (0, 8, 150)]
    first, near, far = (
        describe(observation.view, observation.features) for observation in sightings
    )
    assert first @ first == pytest.approx(1, abs=1e-5)
    assert first @ near > first @ far + 0.1


def test_a_learned_descriptor_without_its_library_names_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match="pip install torch transformers"):
        make_descriptor("facebook/dinov2-small")


def test_a_twin_room_does_not_take_both_candidates():
    assert candidates([71, 70, 69, 0, 72, 140]) == [71, 0]


def test_the_words_lie_among_the_features_of_a_scene_that_they_were_not_learnt_on(places):
    own, words = places.observe(room()[40]).features.descriptors, np.load(WORDS_FILE)
    assert np.median(np.linalg.norm(own[:, None] - words, axis=2).min(axis=1)) < 0.75
