from dataclasses import replace

import numpy as np
import pytest
from box_world import FLOOR, box, camera_at, look, view_of, wall

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.mapping.moved_objects import seen_through, without_changes
from splat_slam_ros.render.layout import COLOR, PARAMETERS, SPLAT_STATE
from splat_slam_ros.tracking.scene_change import SceneChange

ROOM = [FLOOR, wall(3.5)]
CRATE = box((2.0, 2.4), (-0.3, 0.3), (0, 0.6))
START = camera_at(z=0.8, pitch=10)


def mapped(solids):
    """A splat for each pixel, and which of them lie on the crate."""
    frame, pose = look(solids, START)
    points = (pixel_rays(frame.camera) * frame.depth[..., None])[frame.depth > 0]
    params = np.zeros((len(points), PARAMETERS), np.float32)
    params[:, :3] = se3.transform_points(pose, points)
    params[:, COLOR] = 0.5
    store = SplatStore()
    rows = store.add(params, np.zeros(len(points), SPLAT_STATE), 0)
    return store, rows[(params[:, 2] > 0.03) & (params[:, 0] < 3)]


def gone(store, solids, pose, error=0.0):
    believed = pose @ se3.exp(np.multiply(error, [1, 1, 1, 1, 1, 1]))
    return seen_through(store, view_of(look(solids, pose)[0]), believed, store.rows(), Exposure())


def test_the_splats_of_a_crate_go_with_it():
    store, crate = mapped([*ROOM, CRATE])
    removed = gone(store, ROOM, camera_at(0.2, 0.2, z=0.8, pitch=10))
    assert np.isin(crate, removed).mean() > 0.95
    assert np.isin(removed, crate).mean() > 0.95


@pytest.mark.parametrize("error", [0.0, 0.01])
def test_nothing_goes_from_a_scene_that_has_not_changed(error):
    store, _ = mapped([*ROOM, CRATE])
    assert len(gone(store, [*ROOM, CRATE], camera_at(0.5, 1.0, z=0.7, yaw=-25), error)) == 0


def test_what_is_hidden_or_unmeasured_stays():
    store, _ = mapped([*ROOM, CRATE])
    assert len(gone(store, [*ROOM, CRATE, wall(1.0)], START)) == 0
    assert len(gone(store, [], START)) == 0


def test_without_depth_behind_it_a_crate_is_gone_if_its_colour_is():
    store, crate = mapped([FLOOR, CRATE])
    store.params[crate, COLOR] = (0.8, 0.2, 0.1)
    assert np.isin(crate, gone(store, [FLOOR], camera_at(z=0.3))).mean() > 0.95
    store.params[crate, COLOR] = 0.5
    top = crate[store.params[crate, 2] > 0.35]
    assert not np.isin(top, gone(store, [], camera_at(z=0.3))).any()


def test_an_old_keyframe_no_longer_speaks_for_what_has_changed():
    old, now = view_of(look([*ROOM, CRATE], START)[0]), view_of(look(ROOM, START)[0])
    crate = now.depth - old.depth > 0.3
    kept = without_changes(old, now)
    assert not kept.valid[crate].any() and not kept.depth[crate].any()
    assert kept.valid[~crate].mean() > 0.9
    assert without_changes(old, replace(old, depth=old.depth + 0.03)) is old


def requests(reference, scene_at, seconds=4.0):
    """The times at which a standing camera asks for a keyframe."""
    change = SceneChange()
    change.note_map(view_of(look(reference, START)[0]), Exposure(), START)
    return [
        time
        for time in np.arange(0, seconds, 0.25)
        if change.is_due(round(time * 1e9), view_of(look(scene_at(time), START)[0]), START)
    ]


def test_a_standing_camera_asks_for_a_keyframe_only_when_something_has_gone_or_come():
    assert requests([*ROOM, CRATE], lambda _: [*ROOM, CRATE]) == []
    assert requests([*ROOM, CRATE], lambda time: ROOM + [CRATE] * int(time < 1))[0] == 1.25
    assert requests(ROOM, lambda time: ROOM + [CRATE] * int(time >= 1))[0] == 2.0


def test_a_passer_by_is_not_worth_a_keyframe():
    def scene_at(time):
        return [*ROOM, box((2.0, 2.3), (0.7 * time - 1.6, 0.7 * time - 1.2), (0, 1.8))]

    assert requests(ROOM, scene_at) == []


def test_requests_that_do_not_help_become_rare():
    assert len(requests([*ROOM, CRATE], lambda _: ROOM, seconds=20)) == 5
