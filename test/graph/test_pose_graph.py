"""The graph's side of the loop closer, on poses alone."""

from dataclasses import replace

import numpy as np
import pytest
from walks import all_poses, ate, chain, circle, drifted, loops, with_false_loops

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import Constraint, Correction, Keyframe, Levelling, Resume
from splat_slam_ros.graph.factors.relative_pose import RelativePose
from splat_slam_ros.graph.pose_graph import PoseGraph
from splat_slam_ros.graph.solver import Solver
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.settings.config import Config

LAP = 100
SURE = 1e6 * np.eye(6)
CAMERA = Camera(32, 24, 26, 26, 15.5, 11.5)
BLACK = Frame(0, np.zeros((24, 32, 3), np.uint8), np.zeros((24, 32)), CAMERA)


def shift(x=0.0, y=0.0, z=0.0):
    return se3.exp(np.array([x, y, z, 0, 0, 0]))


def edge(truth, first, second, error=None):
    pose = se3.inverse(truth[first]) @ truth[second]
    return Constraint(first, second, pose if error is None else pose @ error, SURE, "loop")


def closer_of(nodes):
    closer = LoopCloser(Config())
    closer.step([Keyframe(node, BLACK) for node in nodes])
    return closer


def test_information_weighs_translation_and_rotation_in_our_order():
    moved, turned = se3.exp(np.array([0.1, 0, 0, 0, 0, 0])), se3.exp(np.array([0, 0, 0, 0.1, 0, 0]))
    edges = [
        RelativePose((0, 1), moved, np.diag([1e6] * 3 + [1] * 3)),
        RelativePose((0, 1), turned, np.diag([1] * 3 + [1e6] * 3)),
    ]
    poses, _ = Solver().solve(edges, {0: np.eye(4), 1: np.eye(4)}, {1}, {0: 0, 1: 0})
    assert se3.log(poses[1]) == pytest.approx([0.1, 0, 0, 0.1, 0, 0], abs=1e-3)


class Position:
    """A kind of factor that the package does not know."""

    def __init__(self, keyframe, position):
        self.keyframes, self.position = (keyframe,), position

    def to_gtsam(self):
        import gtsam

        return gtsam.GPSFactor(
            *self.keyframes, self.position, gtsam.noiseModel.Isotropic.Sigma(3, 1e-3)
        )

    def other_variables(self):
        return {}


def test_a_new_kind_of_factor_needs_no_change_to_the_graph():
    truth, graph = circle(30), PoseGraph()
    for node in chain(drifted(truth, 0.005)):
        graph.add_node(node)
    assert np.linalg.norm((graph.poses[29] - truth[29])[:3, 3]) > 0.05
    graph.add_factor(Position(29, truth[29][:3, 3]))
    graph.optimize(everything=True)
    assert np.linalg.norm((graph.poses[29] - truth[29])[:3, 3]) < 0.005


def test_a_loop_takes_out_drift_and_the_first_keyframe_stays():
    truth = circle(LAP + 1)
    poses = drifted(truth, 0.005)
    closer = closer_of(chain(poses))
    (correction,) = closer.step([edge(truth, 0, LAP)])
    assert isinstance(correction, Correction) and correction.version == 1
    assert ate(correction.map_from_keyframe, truth) < ate(poses, truth) / 5
    assert correction.map_from_keyframe[0] == pytest.approx(truth[0])


def test_a_keyframe_that_crossed_a_correction_lands_in_the_right_place():
    truth = circle(LAP + 3)
    nodes = chain(drifted(truth, 0.005))
    closer = closer_of(nodes[: LAP + 1])
    closer.step([edge(truth, 0, LAP), *(Keyframe(node, BLACK) for node in nodes[LAP + 1 :])])
    assert se3.distance(nodes[-1].map_from_camera - truth[-1]) > 0.3
    assert se3.distance(closer.poses[LAP + 2] - truth[-1]) < 0.02


@pytest.mark.parametrize("error", [shift(x=4), shift(y=2.5), se3.exp(np.array([0, 0, 0, 0, 1, 0]))])
def test_a_false_edge_does_not_bend_the_map(error):
    truth = circle(LAP + 1)
    closer = closer_of(chain(truth))
    closer.step([edge(truth, 0, LAP), edge(truth, 20, 70, error)])
    closer.finish()
    assert all_poses(closer) == pytest.approx(truth, abs=1e-6)
    assert [(loop.first, loop.second) for loop in loops(closer)] == [(0, LAP)]


def test_a_false_edge_that_drift_could_explain_goes_when_two_others_contradict_it():
    truth = circle(LAP + 10)
    closer = closer_of(chain(truth))
    closer.step([edge(truth, 0, LAP, shift(x=0.8))])
    assert ate(all_poses(closer), truth) > 0.1
    closer.step([edge(truth, 3, LAP + 3), edge(truth, 6, LAP + 6)])
    closer.finish()
    assert ate(all_poses(closer), truth) < 1e-3
    assert LAP not in [loop.second for loop in loops(closer)]


def test_a_slightly_wrong_edge_among_right_ones_is_discarded():
    truth = circle(LAP + 10)
    closer = closer_of(chain(truth))
    closer.step([replace(edge(truth, key, key + 1), kind="local") for key in range(LAP + 9)])
    closer.step([edge(truth, key, LAP + key) for key in (0, 1, 2, 3, 4)])
    closer.step([replace(edge(truth, 1, LAP + 2, shift(x=0.12)), kind="refinement")])
    closer.finish()
    assert ate(all_poses(closer), truth) < 1e-3
    assert {other.kind for other in closer.poses.constraints} == {"local", "loop"}


def test_a_piece_joins_and_the_main_piece_keeps_its_frame():
    truth = circle(40)
    elsewhere = se3.exp(np.array([5.0, -2, 1, 0.3, 2, -1]))
    closer = closer_of(chain(truth[:20]) + chain(elsewhere @ truth[20:], first=20, piece=1))
    assert closer.poses.piece(39) == 1
    (correction,) = closer.step([edge(truth, 19, 22)])
    assert not correction.pieces.any()
    assert correction.map_from_keyframe == pytest.approx(truth, abs=1e-6)


def test_finding_the_floor_moves_the_main_piece_only():
    truth = circle(10)
    closer = closer_of(chain(truth[:5]) + chain(truth[5:], first=5, piece=1))
    lifted = shift(z=1.2) @ truth
    (correction,) = closer.step([Levelling(3, lifted[3])])
    assert correction.map_from_keyframe == pytest.approx(np.vstack([lifted[:5], truth[5:]]))


def test_a_restarted_closer_goes_on_from_the_saved_graph():
    truth = circle(LAP + 1)
    nodes = chain(drifted(truth, 0.005))
    first = closer_of(nodes)
    (correction,) = first.step([edge(truth, 0, LAP)])
    second = LoopCloser(Config())
    assert second.step([Resume("loop_closure", tuple(nodes), correction)]) == []
    assert second.finish() == []
    follower = KeyframePoses()
    follower.overwrite(correction)
    assert all(map(follower.apply, second.step([edge(truth, 1, LAP - 1)])))
    assert follower.version == 2 and len(follower.constraints) == 2
    assert ate(follower.stack(range(LAP + 1)), truth) < 0.03


def test_keyframes_out_of_order_and_twice_give_the_same_graph():
    truth = circle(8)
    nodes = chain(truth)
    closer = closer_of([nodes[key] for key in (0, 1, 3, 2, 3, 4, 5, 5, 6, 7)])
    (correction,) = closer.step([Levelling(0, shift(z=1) @ truth[0])])
    assert correction.map_from_keyframe == pytest.approx(shift(z=1) @ truth)


@pytest.mark.parametrize("at_once", [False, True])
def test_a_fifth_of_the_loops_can_be_false(at_once):
    honest, misled = (with_false_loops(share, at_once=at_once) for share in (0.0, 0.2))
    assert misled < 1.2 * honest < 0.05


def test_a_loop_moves_only_the_keyframes_that_it_bends():
    truth, graph = circle(4 * LAP + 1), PoseGraph()
    for node in chain(drifted(truth, 0.005)):
        graph.add_node(node)
    graph.add_edge(edge(truth, 210, 310))
    assert len(graph.optimize()) == len(truth)
    graph.add_edge(edge(truth, 300, 400))
    assert 190 < min(graph.optimize()) < 210
    incremental = np.array(list(graph.poses.values()))
    graph.optimize(everything=True)
    assert ate(incremental, np.array(list(graph.poses.values()))) < 1e-3
