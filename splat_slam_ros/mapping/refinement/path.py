"""Gives refined poses and exposures to the map: to its keyframes, edges and tracked frames."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import Constraint, Exposure
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.exposures import with_final_exposures


def adopt(atlas: Atlas, poses: Mapping[int, Pose], exposures: Mapping[int, Exposure]) -> None:
    """The splats stay where they are, since they were optimised together with these poses."""
    graph, old = atlas.poses, atlas.poses.as_correction()
    placed = {key: se3.orthonormalized(poses.get(key, graph[key])) for key in graph.nodes}
    atlas.exposures.update(exposures)
    atlas.frames[:] = with_final_exposures(atlas)

    # Otherwise the next solution of the pose graph would undo the refinement.
    def fitted(edge: Constraint) -> Constraint:
        if edge.first not in placed or edge.second not in placed:
            return edge
        between = se3.inverse(placed[edge.first]) @ placed[edge.second]
        return replace(edge, first_from_second=between)

    for key, node in graph.nodes.items():
        graph.nodes[key] = replace(node, odometry=node.odometry and fitted(node.odometry))
    graph.overwrite(
        replace(
            old,
            version=old.version + 1,
            map_from_keyframe=np.array(list(placed.values())),
            constraints=tuple(map(fitted, old.constraints)),
        )
    )
