"""A finely printed wall, mapped as plain grey splats: all detail must come from the photos."""

import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
from sample_maps import WALL_X, add_keyframe, add_splats, facing_wall, wall_frame, wall_splats

from splat_slam_ros import SplatMap
from splat_slam_ros.appearance.balance import Samples, balance
from splat_slam_ros.appearance.painter import Painter
from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.evaluation.image_error import detail, inside_rim
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.storage import save_session
from splat_slam_ros.render.layout import COLOR
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.settings.config import Config

CAMERA = Camera(160, 120, 140.0, 140.0, 79.5, 59.5)
INNER = inside_rim((120, 160))


def printed(stamp_ns, pose, contrast=0.3):
    rays = pixel_rays(CAMERA) @ pose[:3, :3].T
    points = pose[:3, 3] + rays * ((WALL_X - pose[0, 3]) / rays[..., :1])
    grey = 0.5 + contrast * np.sin(50 * points[..., 1:2]) * np.sin(43 * points[..., 2:])
    return replace(wall_frame(stamp_ns, pose, CAMERA), color=to_bytes(grey.repeat(3, axis=2)))


def wall(places, contrast=0.3, spoil=lambda index, frame: frame):
    atlas, splats = Atlas(), wall_splats(0.1)
    for index, y in enumerate(places):
        add_keyframe(atlas, spoil(index, printed(index, facing_wall(y), contrast)), facing_wall(y))
    splats[:, COLOR] = 0.5
    add_splats(atlas, splats, 0)
    return atlas


def detail_from(renderer, pose, moved=None):
    view = renderer.render(CAMERA, pose if moved is None else moved @ pose)
    return detail(printed(0, pose).color, to_bytes(view.color), INNER)


def test_a_view_between_the_keyframes_is_sharp_after_saving(tmp_path):
    save_session(wall([-0.4, 0.4]), Config(), tmp_path)
    assert detail_from(SplatMap.load(tmp_path), facing_wall(0.1, 0.1)) > 0.9


def test_coarse_splats_leave_the_photos_sharp():
    atlas, camera = wall([-0.4, 0.4]), CAMERA.resized(641, 481)
    painter = Painter(atlas, Config(), Renderer("cpu"))
    fine, coarse = (
        painter.render(camera, facing_wall(0.1, 0.1), MAIN_PIECE, coarse=each)
        for each in (False, True)
    )
    assert fine.color.std() > 0.1 and not np.array_equal(coarse.opacity, fine.opacity)
    np.testing.assert_allclose(coarse.color, fine.color, atol=0.01)


def test_many_keyframes_that_are_about_equally_good_still_paint():
    atlas = wall(0.3 + 0.001 * np.arange(9))
    assert detail_from(MapRenderer(atlas), facing_wall(0.1)) > 0.9


def test_it_follows_a_correction_and_survives_paging():
    atlas = wall([-0.4, 0.4])
    renderer, moved = MapRenderer(atlas), se3.exp(np.array([1, 2, 0, 0.1, 0, 0.5]))
    assert detail_from(renderer, facing_wall()) > 0.9
    atlas.splats.row_limit = 0
    atlas.splats.trim()
    atlas.splats.row_limit = np.inf
    old = atlas.poses.as_correction()
    atlas.correct(replace(old, version=1, map_from_keyframe=moved @ old.map_from_keyframe))
    assert detail_from(renderer, facing_wall(), moved) > 0.9


def test_photos_of_unlike_exposure_and_tint_leave_no_seam():
    def spoil(index, frame):
        return replace(
            frame, color=to_bytes(frame.color / 255 * [(1.3, 1.2, 1), (0.7, 0.8, 1)][index])
        )

    color = MapRenderer(wall([-0.9, 0.9], 0.0, spoil)).render(CAMERA, facing_wall()).color
    assert np.ptp(color[10:-10], axis=(0, 1)).max() < 0.03  # of 0.3 between the two


def test_no_photo_pops_in_as_the_view_moves():
    def spoil(index, frame):  # each has a mark of its own, which shows how much it counts
        marks = np.random.default_rng(index).uniform(60, 200, (6, 8))
        grey = cv2.resize(marks, (160, 120), interpolation=cv2.INTER_CUBIC)
        return replace(frame, color=to_bytes(grey[..., None].repeat(3, axis=2) / 255))

    renderer = MapRenderer(wall(np.linspace(-0.6, 0.6, 9), spoil=spoil))
    away = se3.exp(np.array([0, 0, 0.4, 0, 0, 0]))
    views = [
        renderer.render(CAMERA, facing_wall(y, 0.2) @ away).color for y in np.arange(0, 0.3, 0.004)
    ]
    changes = np.abs(np.diff(views, axis=0)).mean(axis=(1, 2, 3))
    assert changes.max() < 2.5 * np.median(changes)


def test_what_rides_with_the_camera_is_not_painted():
    def spoil(index, frame):
        ignored = np.zeros((120, 160), bool)
        ignored[80:] = True
        return replace(frame, color=frame.color * ~ignored[..., None], ignored=ignored)

    view = MapRenderer(wall([0.0], 0.0, spoil)).render(CAMERA, facing_wall())
    assert np.abs(view.color - 0.5)[INNER].max() < 0.03


def test_another_pieces_photos_stay_out():
    atlas = wall([-0.4])
    add_keyframe(
        atlas, printed(1, facing_wall(), 0.0), facing_wall(), submap=1, piece=MAIN_PIECE + 1
    )
    assert detail_from(MapRenderer(atlas), facing_wall(-0.3)) > 0.9


def test_a_map_whose_folder_has_gone_still_draws_its_splats(tmp_path, caplog):
    save_session(wall([0.0]), Config(), tmp_path)
    splat_map = SplatMap.load(tmp_path)
    shutil.rmtree(tmp_path / "session")
    assert np.abs(splat_map.render(CAMERA, facing_wall()).color - 0.5)[INNER].max() < 0.01
    assert "lack the detail" in caplog.text


def test_gains_and_vignetting_are_recovered():
    random = np.random.default_rng(0)
    true, off_axis = random.uniform(0.3, 0.8, (3000, 3)), random.uniform(-0.4, 0.4, (2, 3000))
    gains = np.array([[1, 1, 1], [1.2, 1.0, 0.8]])
    colors = true * gains[:, None] * np.exp(-0.25 * off_axis[..., None])
    colors[1, :300] = random.random((300, 3))
    found, vignetting = balance(
        Samples(colors.transpose(2, 0, 1), np.ones((2, 3000)), off_axis), np.array([1.0, 0.0])
    )
    np.testing.assert_allclose(found * gains, 1, atol=0.03)
    assert vignetting == pytest.approx([0.25] * 3, abs=0.05)
