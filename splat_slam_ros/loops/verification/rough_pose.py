"""The pose between two views that their features give, with no guess to start from."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.loops.places.features import Features

_MOST_MATCHES, _MIN_INLIERS = 150, 8
_DEPTH_SLACK = 0.015  # how far off a feature's point may be, as a share of its depth
_FITS = 4


def rough_pose(first: Features, second: Features) -> Pose | None:
    """first_from_second"""
    points, others = _matches(first, second)
    if len(points) < _MIN_INLIERS:
        return None
    slack = _DEPTH_SLACK * np.maximum(points[:, 2], others[:, 2])
    inliers = _rigid(points, others, slack)
    for _ in range(_FITS):
        if inliers.sum() < _MIN_INLIERS:
            return None
        pose = _fitted(points[inliers], others[inliers], slack[inliers] ** -2)
        misses = np.linalg.norm(se3.transform_points(pose, others) - points, axis=1) / slack
        inliers = misses < max(2.0, np.median(misses[inliers]))
    return pose


def _matches(first: Features, second: Features) -> tuple[Array, Array]:
    """The points of the corners that are each other's most similar, each corner once."""
    found = [np.zeros((0, 7), np.float32)]
    for size in np.intersect1d(first.sizes, second.sizes):
        own, other = np.flatnonzero(first.sizes == size), np.flatnonzero(second.sizes == size)
        alike = first.descriptors[own] @ second.descriptors[other].T
        nearest = alike.argmax(axis=1)
        best = alike[np.arange(len(own)), nearest]
        pairs = np.column_stack([best, first.points[own], second.points[other[nearest]]])
        found.append(pairs[best == alike.max(axis=0)[nearest]])
    pairs = np.concatenate(found)
    pairs = pairs[np.argsort(-pairs[:, 0], kind="stable")]
    once = np.sort(np.unique(pairs[:, 1], return_index=True)[1])[:_MOST_MATCHES]
    return pairs[once, 1:4], pairs[once, 4:]


def _rigid(points: Array, others: Array, slack: Array) -> Array:
    """A mask of the matches that keep their distances to most of one large group.

    Views of different places have no such group, which this finds out far sooner than RANSAC.
    """
    here, there = (_distances(each) for each in (points, others))
    keeps = (np.abs(here - there) < slack + slack[:, None]).astype(np.float32)
    shared = (keeps @ keeps) * keeps
    support = shared[shared.sum(axis=1).argmax()]
    return support >= max(_MIN_INLIERS, support.max() / 2)


def _distances(points: Array) -> Array:
    squares = (points**2).sum(axis=1)
    return np.sqrt(np.maximum(squares + squares[:, None] - 2 * points @ points.T, 0))


def _fitted(points: Array, others: Array, weights: Array) -> Pose:
    """Kabsch's least-squares motion from `others` to `points`."""
    here, there = (weights @ each.astype(float) / weights.sum() for each in (points, others))
    rotation = se3.nearest_rotation((weights[:, None] * (points - here)).T @ (others - there))
    return se3.make_pose(rotation, here - rotation @ there)
