from dataclasses import replace

import cv2
import numpy as np
import pytest
from box_world import CAMERA, FLOOR, box, camera_at, look, sweep, wall, wedge
from grid_truth import add_view, atlas_of, can_drive, cells_at, cells_in

from splat_slam_ros.core import se3
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.navigation.grid import FREE, OCCUPIED, UNKNOWN
from splat_slam_ros.navigation.grid_builder import GridBuilder, occupancy_grid
from splat_slam_ros.settings.config import Config

CRATE = box((2.0, 2.4), (-0.3, 0.3), (0, 0.5))
TABLE = box((2.0, 2.8), (-0.6, 0.6), (0.71, 0.75))


def grid_of(views, **settings):
    return occupancy_grid(atlas_of(views), Config(**settings))


def occupied(grid, x, y):
    return (cells_in(grid, x, y) == OCCUPIED).any()


def blocks_the_way(grid, x, y):
    return (cells_in(grid, x, y) == OCCUPIED).any(axis=1).all()


def move_keyframes(atlas, motion, **changes):
    old = atlas.poses.as_correction()
    poses = motion @ old.map_from_keyframe
    atlas.correct(replace(old, version=old.version + 1, map_from_keyframe=poses, **changes))


@pytest.mark.parametrize(
    ("mounting", "nearest"),
    [
        ({"z": 0.08}, 0.18),
        ({"z": 0.4}, 0.88),
        ({"z": 1.2}, 2.64),
        ({"z": 1.5, "pitch": 30, "roll": 12}, 1.06),
        ({"pitch": -15}, 2.41),
    ],
)
def test_the_ground_in_view_is_free_up_to_a_wall_and_the_rest_is_unknown(mounting, nearest):
    grid = grid_of([look([FLOOR, wall(3.01)], camera_at(**mounting))])
    assert (cells_in(grid, (max(nearest + 0.1, 1.0), 2.9), (-0.3, 0.3)) == FREE).all()
    assert (cells_in(grid, (0.25, nearest - 0.1), (-0.1, 0.1)) == UNKNOWN).all()
    assert (cells_in(grid, (3.01, 3.04), (-1, 1)) == OCCUPIED).all()
    assert cells_at(grid, [(0, 0), (3.3, 0), (0.5, 1.2)]).tolist() == [FREE, UNKNOWN, UNKNOWN]


def test_the_origin_is_a_whole_number_of_cells():
    view = look([FLOOR, wall(-10)], camera_at(-12.34, 7.77))
    grid = grid_of([view], grid={"resolution": 0.08})
    assert grid.cells.dtype == np.int8 and set(np.unique(grid.cells)) == {-1, 0, 100}
    assert np.divide(grid.origin, 0.08) == pytest.approx(np.rint(np.divide(grid.origin, 0.08)))
    assert cells_at(grid, [(-9.96, 7.77), (-10.1, 7.77)]).tolist() == [OCCUPIED, FREE]


@pytest.mark.parametrize(
    ("heights", "settings", "blocks"),
    [
        ((0, 0.03), {}, False),
        ((0, 0.12), {}, True),
        ((0, 0.12), {"min_height": 0.15}, False),
        ((1.1, 1.2), {}, True),
        ((1.1, 1.2), {"max_height": 1.0}, False),
        ((1.6, 3.0), {}, False),
    ],
)
def test_only_the_height_band_blocks(heights, settings, blocks):
    bar = box((2.5, 2.8), (-5, 5), heights)
    grid = grid_of([look([FLOOR, bar, wall(4)], camera_at(z=0.8))], grid=settings)
    assert (blocks_the_way if blocks else occupied)(grid, (2.3, 3), (-0.5, 0.5)) == blocks


def climb(degrees, height):
    """The solids of a ramp from x = 2 to a landing, and a drive up it."""
    slope = np.tan(np.radians(degrees))
    top = 2 + height / slope
    solids = [FLOOR, wedge((2, top), (-1, 1), height), box((top, 30), (-1, 1), (0, height))]
    poses = [
        camera_at(x, z=0.3 + np.clip((x - 2) * slope, 0, height), pitch=-degrees * (2 < x < top))
        for x in np.arange(0, top + 1, 0.3)
    ]
    return solids, poses, top


@pytest.mark.parametrize("degrees", [5, 12])
def test_a_ramp_is_drivable_and_the_band_rises_with_it(degrees):
    solids, poses, top = climb(degrees, 0.8)
    solids.append(box((top + 2.5, top + 2.8), (-0.3, 0.3), (0.8, 1.0)))
    grid = grid_of(look(solids, pose) for pose in poses)
    assert not occupied(grid, (0, top + 2.4), (-0.8, 0.8))
    assert can_drive(grid, (0.3, 0), (top + 1.5, 0))
    assert blocks_the_way(grid, (top + 2.4, top + 2.7), (-0.25, 0.25))


def test_a_ramp_is_drivable_downhill():
    solids, _, top = climb(10, 0.6)
    slope = np.tan(np.radians(10))
    poses = [
        camera_at(x, z=0.3 + np.clip((x - 2) * slope, 0, 0.6), yaw=180, pitch=10 * (2 < x < top))
        for x in np.arange(top + 2, 0, -0.3)
    ]
    lowered = se3.exp(np.eye(6)[2] * -0.6)  # the map starts on the landing
    solids.append(box((-1.3, -1), (-0.3, 0.3), (0, 0.2)))
    grid = grid_of((look(solids, pose)[0], lowered @ pose) for pose in poses)
    assert can_drive(grid, (top + 1.5, 0), (0, 0))
    assert not occupied(grid, (-0.9, top + 2), (-0.8, 0.8))
    assert blocks_the_way(grid, (-1.1, -0.9), (-0.25, 0.25))


def test_a_ramp_stays_drivable_when_seen_from_its_side():
    solids, poses, top = climb(10, 0.6)
    poses += [camera_at(x, y=-12, z=0.9, yaw=-90) for x in np.arange(0, 7.5, 0.3)]
    poses.append(camera_at(4.5, -3, z=0.9, yaw=90, pitch=15))
    grid = grid_of(look(solids, pose) for pose in poses)
    assert can_drive(grid, (0.3, 0), (top + 0.5, 0))
    assert (cells_in(grid, (3.5, 5.3), (-1.05, -0.9)) == OCCUPIED).any(axis=0).all()


@pytest.mark.parametrize(
    "solids",
    [
        [wedge((2, 4), (-3, 3), 1.2)],
        [box((2 + 0.28 * step, 6), (-3, 3), (0, 0.17 * (step + 1))) for step in range(8)],
    ],
    ids=["steep slope", "stairs"],
)
def test_what_cannot_be_climbed_blocks(solids):
    grid = grid_of([look([FLOOR, *solids], camera_at(pitch=5))])
    assert blocks_the_way(grid, (1.9, 2.5), (-0.8, 0.8))


def test_a_table_blocks_although_the_floor_under_it_is_out_of_view():
    grid = grid_of([look([FLOOR, TABLE], camera_at(1.2, z=1.5, pitch=25))])
    assert (cells_in(grid, (2.15, 2.75), (-0.4, 0.4)) == OCCUPIED).all()


@pytest.mark.parametrize("background", [[wall(4)], [wall(7)], []], ids=["near", "far", "none"])
def test_an_obstacle_that_moved_away_is_cleared(background):
    atlas, builder = Atlas(), GridBuilder(Config())
    for x in np.arange(0, 0.6, 0.1):
        add_view(atlas, *look([FLOOR, CRATE, *background], camera_at(x)))
    assert builder.update(atlas)
    assert blocks_the_way(builder.grid(), (1.9, 2.1), (-0.25, 0.25))
    add_view(atlas, *look([FLOOR, *background], camera_at(0.5)))
    assert builder.update(atlas)
    assert (cells_in(builder.grid(), (1.8, 2.6), (-0.4, 0.4)) == FREE).all()


@pytest.mark.parametrize(
    ("thing", "later"),
    [
        (box((2.0, 2.4), (-0.6, 0.6), (0, 0.15)), camera_at(1.5, z=0.8)),
        (TABLE, camera_at(1.6, z=0.15)),
        (TABLE, camera_at(0.3, z=0.73)),
    ],
    ids=["over a low box", "under a table", "along a table's top"],
)
def test_looking_past_an_obstacle_does_not_clear_it(thing, later):
    solids = [FLOOR, thing, wall(5)]
    grid = grid_of([look(solids, camera_at(z=1.1, pitch=15)), *[look(solids, later)] * 3])
    assert blocks_the_way(grid, (1.95, 2.1), (-0.5, 0.5))
    assert blocks_the_way(grid, (2.15, 2.4), (-0.3, 0.3))


def test_a_lidar_sees_all_round():
    solids = [FLOOR, wall(12), wall(-5.2), CRATE]
    grid = grid_of([sweep(solids, camera_at(z=0.6))])
    assert blocks_the_way(grid, (-5.1, -4.95), (-2, 2))
    assert blocks_the_way(grid, (1.95, 2.1), (-0.25, 0.25))
    assert occupied(grid, (11.95, 12.1), (4, 5))
    for x, y in [((-4, -1.9), (-2, 2)), ((-2, 1.5), (1.9, 3)), ((-2, 1.5), (-3, -1.9))]:
        assert (cells_in(grid, x, y) == FREE).all()
    assert cells_at(grid, (1, 0)) == UNKNOWN  # below the lowest beam


def test_the_robots_own_body_is_masked(tmp_path):
    bumper = box((0.3, 0.45), (-0.3, 0.3), (0, 0.33))
    view = look([FLOOR, bumper, wall(3)], camera_at())
    cv2.imwrite(str(tmp_path / "mask.png"), np.uint8(255) * (look([bumper], view[1])[0].depth == 0))
    assert occupied(grid_of([view]), (0.2, 0.6), (-0.3, 0.3))
    masked = grid_of([view], input={"mask": str(tmp_path / "mask.png")})
    assert not occupied(masked, (0.2, 0.6), (-0.3, 0.3))


def test_distortion_is_undone():
    frame, pose = look([FLOOR, wall(3.02)], camera_at(yaw=30))
    lens = replace(CAMERA, distortion=(0.3, 0.0, 0.0, 0.0))
    pixels = np.dstack(np.indices((120, 160), np.float32)[::-1]).reshape(-1, 1, 2)
    sources = cv2.undistortPoints(pixels, lens.matrix, np.array(lens.distortion), P=lens.matrix)
    depth = cv2.remap(frame.depth, sources.reshape(120, 160, 2), None, cv2.INTER_LINEAR)
    grid = grid_of([(replace(frame, depth=depth, camera=lens), pose)])
    assert blocks_the_way(grid, (3.0, 3.1), (0.4, 3))
    assert not occupied(grid, (3.15, 4), (0, 3))


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, -1.0])
def test_a_frame_without_depth_marks_nothing(value):
    frame, pose = look([], camera_at())
    grid = grid_of([(replace(frame, depth=frame.depth + value), pose)])
    assert cells_at(grid, [(0, 0), (1, 0)]).tolist() == [FREE, UNKNOWN]


def test_an_empty_map_has_no_grid():
    builder = GridBuilder(Config())
    assert not builder.update(Atlas()) and builder.grid() is None
    with pytest.raises(InputError, match="no keyframes"):
        occupancy_grid(Atlas(), Config())


@pytest.fixture
def drawn():
    atlas = atlas_of(look([FLOOR, wall(3.02)], camera_at(y=y)) for y in np.arange(0, 2, 0.1))
    builder = GridBuilder(Config())
    builder.update(atlas)
    return atlas, builder


def test_a_correction_redraws_without_reading_an_image(drawn):
    atlas, builder = drawn
    move_keyframes(atlas, se3.exp(np.array([0, 0, 0, 0, 0, np.pi / 2])))
    atlas.images = None
    old = builder.grid()
    assert not builder.update(atlas, limit=1) and builder.grid() is old
    assert any(builder.update(atlas, limit=1) for _ in range(3))
    assert (cells_in(builder.grid(), (-2, 0), (3.01, 3.04)) == OCCUPIED).all()
    assert (cells_in(builder.grid(), (-1.9, 0), (1.0, 2.9)) == FREE).all()
    assert not occupied(builder.grid(), (2.9, 3.1), (0, 2))


def test_nothing_is_redrawn_for_a_correction_of_millimetres(drawn):
    atlas, builder = drawn
    assert not builder.update(atlas)
    move_keyframes(atlas, se3.exp(np.full(6, 0.001)))
    assert not builder.update(atlas)


def test_finding_the_floor_gathers_the_evidence_again():
    frame, pose = look([FLOOR, CRATE, wall(4)], camera_at(z=1.3, pitch=25))
    atlas, builder = atlas_of([(frame, se3.BODY_FROM_OPTICAL)]), GridBuilder(Config())
    builder.update(atlas)
    move_keyframes(atlas, pose @ se3.inverse(se3.BODY_FROM_OPTICAL))
    assert builder.update(atlas)
    assert np.array_equal(builder.grid().cells, occupancy_grid(atlas, Config()).cells)
    assert blocks_the_way(builder.grid(), (1.95, 2.1), (-0.25, 0.25))


def test_a_level_map_with_no_floor_at_zero_still_finds_the_ground():
    frame, _ = look([FLOOR, CRATE, wall(4)], camera_at(z=0.7))
    grid = grid_of([(frame, se3.BODY_FROM_OPTICAL)])
    assert blocks_the_way(grid, (1.95, 2.1), (-0.25, 0.25))
    assert not occupied(grid, (1, 3.8), (0.5, 1))


def test_another_piece_is_drawn_only_once_it_has_joined(drawn):
    atlas, builder = drawn
    add_view(atlas, *look([FLOOR, wall(-2.2)], camera_at(yaw=180)), piece=1)
    assert not builder.update(atlas)
    move_keyframes(atlas, np.eye(4), pieces=np.zeros(len(atlas.poses), np.int32))
    assert builder.update(atlas)
    assert blocks_the_way(builder.grid(), (-2.1, -1.95), (-0.5, 0.5))
