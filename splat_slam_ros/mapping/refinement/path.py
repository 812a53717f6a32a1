"""Gives refined poses and exposures to the map: to its keyframes, edges and tracked frames."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import Constraint, Exposure
from splat_slam_ros.map.atlas import Atlas


def adopt(atlas: Atlas, poses: Mapping[int, Pose], exposures: Mapping[int, Exposure]) -> None:
    """The splats stay where they are, since they were optimised together with these poses."""
    graph, old = atlas.poses, atlas.poses.as_correction()
    placed = {key: se3.orthonormalized(poses.get(key, graph[key])) for key in graph.nodes}
    atlas.exposures.update(exposures)
    _expose_frames(atlas)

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


def _expose_frames(atlas: Atlas) -> None:
    """Each frame's exposure changes as those of the keyframes before and after it did."""
    frames, nodes = atlas.frames, atlas.poses.nodes
    own = [i for i, frame in enumerate(frames) if frame.stamp_ns == nodes[frame.keyframe].stamp_ns]
    if not own:
        return
    pairs = [(frames[i].exposure, atlas.exposures[frames[i].keyframe]) for i in own]
    every = np.arange(len(frames))
    gains = np.interp(every, own, [new.gain / old.gain for old, new in pairs])
    offsets = np.interp(every, own, [new.offset - old.offset for old, new in pairs])
    for index, (gain, offset) in enumerate(zip(gains.tolist(), offsets.tolist(), strict=True)):
        old = frames[index].exposure
        frames[index] = replace(
            frames[index], exposure=Exposure(old.gain * gain, old.offset + offset)
        )
