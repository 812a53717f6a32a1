"""Tells when a view fits two places of one map, so that neither is picked by chance."""

from itertools import islice

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.graph.pose_graph import PoseGraph
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase, Observation
from splat_slam_ros.loops.places.covisibility import overlaps

# Of so many of the most similar keyframes, so many that show another place are tried.
_SIMILAR, _TRIED = 12, 3
_SAME_VIEW = 0.15  # overlap
# Poses nearer than this (metres, radians) are one place, mapped twice with some drift between.
_SAME_PLACE = (1.0, 0.5)


def rival(
    places: KeyframeDatabase,
    graph: PoseGraph,
    observation: Observation,
    keyframe: int,
    keyframe_from_camera: Pose,
) -> tuple[int, Pose] | None:
    """Another keyframe that the view fits, and the view's pose in it, somewhere else."""
    pose, place = graph.poses[keyframe] @ keyframe_from_camera, observation.place
    ranked = (
        key
        for key in places.retrieval.ranked(observation.descriptor)
        if graph.connects(key, keyframe)
    )
    similar = {key: graph.poses[key] for key in islice(ranked, _SIMILAR)}
    shares = overlaps(place.camera, place.samples, pose, similar)
    for other in islice((key for key in similar if shares.get(key, 0) < _SAME_VIEW), _TRIED):
        if (fit := places.recognize(other, observation)) is not None:
            apart = se3.inverse(pose) @ similar[other] @ fit.first_from_second
            if not se3.is_within(apart, *_SAME_PLACE):
                return other, fit.first_from_second
    return None
