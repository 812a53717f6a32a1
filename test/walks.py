"""Keyframes for the loop closer without a tracker: true poses, with drift of a known size."""

from functools import cache
from itertools import pairwise

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Constraint, Exposure, Keyframe, KeyframeNode
from splat_slam_ros.graph.pose_graph import PoseGraph
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.settings.config import Config
from splat_slam_ros.synth import generate

INFORMATION = np.diag([1e4] * 3 + [1e5] * 3)


def node(key, pose, previous=None, *, piece=0, stamp_ns=0):
    """`previous` is the node that it was tracked from."""
    edge = None
    if previous is not None:
        step = se3.inverse(previous.map_from_camera) @ pose
        edge = Constraint(previous.id, key, step, INFORMATION, "odometry")
    return KeyframeNode(key, stamp_ns, key // 20 + 1000 * piece, piece, pose, edge, Exposure())


def drifted(poses, drift):
    """Each metre adds `drift` radians of heading and `drift` metres of height."""
    result = [poses[0]]
    for before, after in pairwise(poses):
        step = se3.inverse(before) @ after
        up = after[2, :3]
        error = drift * se3.distance(step) * np.concatenate([up, up])
        result.append(result[-1] @ step @ se3.exp(error))
    return np.array(result)


def chain(poses, *, first=0, piece=0):
    nodes = []
    for key, pose in enumerate(poses, first):
        nodes.append(node(key, pose, nodes[-1] if nodes else None, piece=piece))
    return nodes


def spaced(poses, metres=0.15, degrees=11):
    """The indices that a tracker would take as keyframes."""
    chosen = [0]
    for index, pose in enumerate(poses):
        step = se3.inverse(poses[chosen[-1]]) @ pose
        if se3.distance(step) > metres or np.degrees(se3.angle(step)) > degrees:
            chosen.append(index)
    return chosen


@cache
def walk(scene, metres=0.15, degrees=11, size=(320, 240)):
    """The frames and true poses of a generated scene's keyframes."""
    recording = generate(scene, size=size)
    chosen = spaced(recording.poses, metres, degrees)
    return [recording[index] for index in chosen], recording.poses[chosen]


def keyframes(frames, poses, **options):
    return list(map(Keyframe, chain(poses, **options), frames))


def close_loops(messages, config=None):
    closer = LoopCloser(config or Config())
    for message in messages:
        closer.step([message])
    closer.finish()
    return closer


def loops(closer):
    return [edge for edge in closer.poses.constraints if edge.kind == "loop"]


def ate(poses, truth):
    """Metres RMS, after the best rigid alignment."""
    own, true = (p[:, :3, 3] - p[:, :3, 3].mean(axis=0) for p in (poses, truth))
    left, _, right = np.linalg.svd(true.T @ own)
    left[:, 2] *= np.linalg.det(left @ right)
    return float(np.sqrt(np.mean(np.sum((own @ (left @ right).T - true) ** 2, axis=1))))


def all_poses(closer):
    return closer.poses.stack(closer.poses.nodes)


def edge_error(edge, truth):
    true = se3.inverse(truth[edge.first]) @ truth[edge.second]
    return se3.distance(se3.inverse(true) @ edge.first_from_second)


def circle(count, lap=100):
    """A quarter of a metre a keyframe, with the camera looking ahead."""
    step = np.array([0.25, 0, 0, 0, 0, 2 * np.pi / lap])
    return np.array([se3.exp(index * step) @ se3.BODY_FROM_OPTICAL for index in range(count)])


def with_false_loops(share, seed=0, *, at_once=False):
    """The ATE of three noisy laps with 80 true loops, and so many false ones that are the `share`.

    Those are wrong by about half a metre and ten degrees. They go straight into the graph.
    """
    truth, graph = circle(300), PoseGraph()
    random, deviations = np.random.default_rng(seed), np.diag(INFORMATION) ** -0.5

    def measured(first, second, deviations):
        return se3.inverse(truth[first]) @ truth[second] @ se3.exp(random.normal(0, deviations))

    poses = [truth[0]]
    for key in range(1, len(truth)):
        poses.append(poses[-1] @ measured(key - 1, key, deviations))
    ends, edges = random.permutation(range(100, 300)).tolist(), {}
    for index, end in enumerate(ends[: round(80 / (1 - share))]):
        pose = measured(end - 100, end, deviations if index < 80 else np.repeat((0.3, 0.1), 3))
        edges[end] = Constraint(end - 100, end, pose, INFORMATION, "loop")
    for each in chain(poses):
        graph.add_node(each)
        if each.id in edges:
            graph.add_edge(edges[each.id])
        if not at_once:
            graph.optimize()
    graph.optimize(everything=True)
    return ate(np.array(list(graph.poses.values())), truth)
