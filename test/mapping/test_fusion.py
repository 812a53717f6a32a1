"""Depth that is noisy, false or missing, in front of a wall."""

import cv2
import numpy as np
import pytest
from sample_maps import WALL_X, facing_wall, wall_frame

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import BlockRequest, Constraint, Exposure, Keyframe, KeyframeNode
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.mapping.depth_cleaning import with_clean_depth
from splat_slam_ros.mapping.mapper import Mapper
from splat_slam_ros.render.layout import COLOR, POSITION
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.config import Config

CAMERA = Camera(160, 120, 140.0, 140.0, 79.5, 59.5)
RAYS = pixel_rays(CAMERA)


def mapped(places, spoil):
    """No training, so that all that happens is the fusion's doing."""
    mapper = Mapper(Config())
    for key, y in enumerate(places):
        pose, edge = facing_wall(y), None
        if key:
            step = se3.inverse(facing_wall(places[key - 1])) @ pose
            edge = Constraint(key - 1, key, step, np.eye(6), "odometry")
        frame = wall_frame(key, pose, CAMERA)
        spoil(key, y, frame.color, frame.depth)
        mapper.step([Keyframe(KeyframeNode(key, key, 0, 0, pose, edge, Exposure()), frame)], 0)
    return mapper


def splats(mapper):
    store = mapper.atlas.splats
    rows = store.rows()
    return store.params[rows], store.state["inferred"][rows] > 0


def blotches(seed, width=20):
    noise = np.random.default_rng(seed).normal(size=(width * 3 // 4, width))
    return cv2.resize(noise, (160, 120), interpolation=cv2.INTER_CUBIC).astype(np.float32)


def test_the_noise_of_many_keyframes_averages_out():
    def noisy(key, y, color, depth):
        depth += 0.012 * blotches(key)

    one, nine = (splats(mapped([0.0] * count, noisy))[0][:, 0] - WALL_X for count in (1, 9))
    assert nine.std() < 0.5 * one.std()


def test_a_small_false_patch_goes_once_others_have_seen_past_it():
    def ghost(key, y, color, depth):
        depth[50:57, 70:77] *= 1 if key else 0.9

    def floating(count):
        return np.count_nonzero(splats(mapped([0.0] * count, ghost))[0][:, 0] < WALL_X - 0.1)

    assert floating(1) > 5 and floating(3) == 0


def screen(x):
    """A printed board at this x, which gives no depth."""

    def spoil(key, y, color, depth):
        across, up = y - x * RAYS[..., 0], -x * RAYS[..., 1]
        on = (np.abs(across) < 0.3) & (np.abs(up) < 0.25)
        grey = 0.15 + 0.15 * np.sin(17 * across) * np.cos(9 * up)
        color[on], depth[on] = to_bytes(grey[on, None]), 0

    return spoil


def test_a_surface_without_depth_is_mapped_but_kept_from_tracking_and_loops():
    mapper = mapped([0.0, 0.2], screen(WALL_X))
    params, inferred = splats(mapper)
    assert np.abs(params[inferred, 0] - WALL_X).max() < 0.15
    assert np.median(params[inferred, COLOR]) == pytest.approx(0.15, abs=0.05)
    assert mapper.active_map.render(1, mapper.atlas.splats.rows()).opacity[5:-5, 5:-5].min() > 0.6

    (reply,) = mapper.step([BlockRequest(0, (0, 1))], 0)
    for placed in (mapper.map_update().placed, reply.placed):
        points = np.concatenate([block.params[:, POSITION] for block in placed.blocks])
        assert len(points) and not (np.abs(points[:, 1:]) < 0.2).all(axis=1).any()


def test_parallax_places_what_lies_behind_a_window():
    def window(key, y, color, depth):
        on = (np.abs(y - WALL_X * RAYS[..., 0]) < 0.6) & (np.abs(WALL_X * RAYS[..., 1]) < 0.4)
        across, up = y - 3.2 * RAYS[..., 0], 3.2 * RAYS[..., 1]
        outside = np.dstack(
            [np.sin(7 * across), np.cos(4 * across + 5 * up), np.sin(11 * across + up)]
        )
        color[on], depth[on] = to_bytes(0.5 + 0.4 * outside[on]), 0

    mapper = mapped([-0.2, 0.0, 0.2, 0.1, -0.1], window)
    drawn = mapper.active_map.render(1, mapper.atlas.splats.rows())
    assert np.median(drawn.depth[40:80, 50:110]) == pytest.approx(3.2, abs=0.4)


def test_what_lies_beyond_the_range_is_guessed_from_its_own_depth():
    def corridor(key, y, color, depth):
        depth[:] = 5.5
        depth[40:80, 60:100] = 7.5

    params, inferred = splats(mapped([0.0], corridor))
    assert np.median(params[inferred, 0]) == pytest.approx(7.5, abs=0.05)
    assert params[~inferred, 0].max() < 6


def test_a_guess_with_nothing_to_go_by_does_not_float_in_the_room():
    def blind_above(key, y, color, depth):
        depth[:40] = 0

    params, inferred = splats(mapped([0.0], blind_above))
    assert np.median(params[inferred, 0]) > 7


def test_measured_depth_replaces_a_guess():
    def blind_at_first(key, y, color, depth):
        depth[40:80, 60:100] *= key > 0

    assert splats(mapped([0.0], blind_at_first))[1].any()
    assert not splats(mapped([0.0, 0.0], blind_at_first))[1].any()


def test_a_change_of_white_balance_leaves_no_blotch():
    def tinted(key, y, color, depth):
        color[:] = (150, 120, 90) if key else 120

    colors = splats(mapped([0.0, 0.8], tinted))[0][:, COLOR]
    assert np.abs(colors - 120 / 255).max() < 0.03  # of 0.12


def cleaned(depth, pose):
    view = View(CAMERA, np.zeros((120, 160, 3), np.uint8), depth.astype(np.float32), depth > -1)
    return with_clean_depth(view, pose, 6.0)[0].depth


def test_flying_pixels_go_and_pinholes_close():
    depth = np.full((120, 160), 2.0)
    depth[:, :80], depth[:, 80], depth[30, 120] = 1.0, 1.5, 0
    result = cleaned(depth, facing_wall())
    assert set(np.unique(result)) == {0, 1, 2} and result[30, 120] == 2
    assert np.count_nonzero(result == 0) == 120


def test_far_noise_is_smoothed_and_a_step_stays():
    true = np.where(RAYS[..., 0] < 0, 3.0, 5.0)
    noisy = true + 0.008 * true**2 * blotches(0, 40)
    result = cleaned(noisy, facing_wall())
    errors = np.where(result > 0, result - true, 0)
    assert np.mean(result > 0) > 0.98
    assert errors[:, 85:].std() < 0.5 * (noisy - true)[:, 85:].std()
    assert np.abs(errors[:, :78]).max() < 0.3


@pytest.mark.parametrize("is_mirror", [True, False])
def test_a_mirror_image_becomes_floor_and_a_pit_stays(is_mirror):
    pose, fall = facing_wall(0.0, 0.5), np.maximum(RAYS[..., 1], 1e-6)
    room = np.minimum(0.5 / fall, 4.0)
    patch = np.zeros((120, 160), bool)
    patch[95:115, 50:110] = True
    beneath = np.full_like(room, 4.0) if is_mirror else 0.8 / fall
    depth = np.where(patch, beneath, room)
    wanted = room if is_mirror else depth
    np.testing.assert_allclose(
        cleaned(depth, pose)[98:112, 55:105], wanted[98:112, 55:105], rtol=0.03
    )


def test_a_stairwell_stays_though_its_far_wall_looks_like_its_own_mirror_image():
    fall = np.maximum(RAYS[..., 1], 1e-6)
    on_floor = 0.5 / fall < 2
    depth = np.where(on_floor, 0.5 / fall, 4.0).astype(np.float32)
    color = np.where(on_floor, 60, 180) + np.random.default_rng(0).integers(0, 20, depth.shape)
    view = View(CAMERA, color.astype(np.uint8)[..., None].repeat(3, axis=2), depth, depth > 0)
    result = with_clean_depth(view, facing_wall(0.0, 0.5), 6.0)[0].depth
    assert np.median(result[82:92]) == pytest.approx(4)
