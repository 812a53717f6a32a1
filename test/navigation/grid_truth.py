"""Scores a grid against a generated scene's floor plan, and plans paths on it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Exposure, Keyframe, KeyframeNode
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.navigation.grid import FREE, OCCUPIED, UNKNOWN
from splat_slam_ros.synth import floor_plan

ROBOT_RADIUS = 0.22
NEIGHBOURS = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Score:
    walls_found: float  # share of the seen wall cells with an occupied cell within one cell
    free_occupied: float  # share of the seen free cells that are occupied
    free_found: float  # share of the seen free cells that are free


def add_view(atlas, frame, map_from_camera, piece=0):
    keyframe = atlas.poses.newest + 1
    node = KeyframeNode(keyframe, frame.stamp_ns, piece, piece, map_from_camera, None, Exposure())
    atlas.add_keyframe(Keyframe(node, frame))


def atlas_of(views):
    atlas = Atlas()
    for frame, map_from_camera in views:
        add_view(atlas, frame, map_from_camera)
    return atlas


def spaced(poses, metres=0.3, degrees=15):
    """The indices of poses that lie at least this far apart."""
    chosen = [0]
    for index, pose in enumerate(poses):
        motion = se3.inverse(poses[chosen[-1]]) @ pose
        if se3.distance(motion) > metres or se3.angle(motion) > np.radians(degrees):
            chosen.append(index)
    return chosen


def cells_at(grid, points):
    """The grid's values at points (..., 2)."""
    index = np.floor((np.asarray(points) - grid.origin) / grid.resolution).astype(int)
    inside = ((index >= 0) & (index < grid.cells.shape[::-1])).all(axis=-1)
    index = np.where(inside[..., None], index, 0)
    return np.where(inside, grid.cells[index[..., 1], index[..., 0]], UNKNOWN)


def cells_in(grid, x, y):
    steps = [np.arange(*span, grid.resolution / 2) for span in (x, y)]
    return cells_at(grid, np.stack(np.meshgrid(*steps), axis=-1))


def score(grid, recording, indices, config, map_from_world=None):
    """A cell is seen if one of the frames measured a point in it, within the depth range."""
    band = (config.grid.min_height, config.grid.max_height)
    plan = floor_plan(recording.world, grid.resolution, band)
    walls, floor = np.zeros_like(plan.occupied), np.zeros_like(plan.occupied)
    for index in indices:
        exact = recording.world.view(recording.camera, recording.poses[index], 0.0).depth
        measured = (recording[index].depth > 0) & (exact < config.input.max_depth)
        points = (pixel_rays(recording.camera) * exact[..., None])[measured]
        points = se3.transform_points(recording.poses[index], points)
        x, y = ((points[:, :2] - plan.origin) / plan.resolution).astype(int).T
        in_band, low = (points[:, 2] > band[0]) & (points[:, 2] < band[1]), points[:, 2] < band[0]
        walls[y[in_band], x[in_band]] = floor[y[low], x[low]] = True
    walls &= plan.occupied
    floor &= ~plan.occupied

    rows, columns = np.indices(plan.occupied.shape) + 0.5
    centres = np.stack([columns, rows], axis=-1) * plan.resolution + plan.origin
    if map_from_world is not None:
        centres = centres @ map_from_world[:2, :2].T + map_from_world[:2, 3]
    cells = cells_at(grid, centres)
    return Score(
        ndimage.binary_dilation(cells == OCCUPIED, NEIGHBOURS)[walls].mean(),
        (cells[floor] == OCCUPIED).mean(),
        (cells[floor] == FREE).mean(),
    )


def can_drive(grid, start, goal, within=np.inf):
    """Whether a round robot gets there over free cells, staying `within` the way's middle."""
    clearance = ndimage.distance_transform_edt(grid.cells != OCCUPIED) * grid.resolution
    rows, columns = (np.indices(grid.cells.shape) + 0.5) * grid.resolution
    middle = np.add(start, goal) / 2 - grid.origin
    near = np.hypot(columns - middle[0], rows - middle[1]) < within
    regions, _ = ndimage.label((grid.cells == FREE) & (clearance > ROBOT_RADIUS) & near)
    first, second = cells_at(type(grid)(regions, grid.resolution, grid.origin), [start, goal])
    return first > 0 and first == second


def doors_passed(grid, doors, map_from_world=None):
    """Counts the doors with a path from 0.7 m before to 0.7 m behind, that takes no other door."""
    pose = np.eye(4) if map_from_world is None else map_from_world
    passed = 0
    for door in doors:
        ends = [door + np.outer([-0.7, 0.7], axis) for axis in np.eye(2)]
        passed += any(can_drive(grid, *(e @ pose[:2, :2].T + pose[:2, 3]), 1.0) for e in ends)
    return passed
