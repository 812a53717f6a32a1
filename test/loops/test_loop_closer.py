"""The loop closer on generated rooms, fed with true poses and a known drift."""

from dataclasses import replace

import numpy as np
import pytest
from walks import all_poses, ate, close_loops, drifted, edge_error, keyframes, loops, walk

from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import PastKeyframe, PlaceQuery, Resume
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.loader import with_settings

NO_LOOPS = with_settings(Config(), {"loops.enabled": False})


def room():
    return walk("room", 0.25, 16)


def test_twin_rooms_stay_apart_and_the_true_loop_closes():
    frames, truth = walk("twins", 0.35, 18)
    poses = drifted(truth, 0.005)
    closer = close_loops(keyframes(frames, poses))
    assert any(edge.second - edge.first > len(frames) / 2 for edge in loops(closer))
    assert max(edge_error(edge, truth) for edge in closer.poses.constraints) < 0.15
    assert ate(all_poses(closer), truth) < ate(poses, truth) / 5


def test_a_lost_camera_is_looked_for_where_it_was_last_or_where_the_user_says():
    frames, truth = walk("twins", 0.35, 18)
    closer = close_loops(keyframes(frames, truth), NO_LOOPS)
    apart = np.linalg.norm(truth[:, :3, 3] - truth[2, :3, 3], axis=1)
    turned = np.linalg.norm(truth[:, :3, :3] - truth[2, :3, :3], axis=(1, 2))
    twin = int(np.where((apart > 4) & (abs(truth[:, 1, 3]) < 1), turned, np.inf).argmin())
    for query in (PlaceQuery(frames[2], truth[twin]), PlaceQuery(frames[2], None, twin)):
        assert abs(closer.step([query])[0].keyframe - twin) < 4
    assert closer.step([PlaceQuery(frames[2], None, 3)])[0].keyframe == 2


def test_between_two_rooms_that_look_alike_it_waits():
    frames, truth = walk("twins", 0.35, 18)
    closer = close_loops(keyframes(frames, truth), NO_LOOPS)
    assert closer.step([PlaceQuery(frames[2])]) == []
    assert closer.step([PlaceQuery(frames[2], None, 3, reach=20.0)]) == []
    in_hall = int(truth[:, 1, 3].argmin())
    assert abs(closer.step([PlaceQuery(frames[in_hall])])[0].keyframe - in_hall) < 3


def test_the_same_keyframes_give_the_same_poses():
    frames, truth = room()
    first, second = (close_loops(keyframes(frames, drifted(truth, 0.02))) for _ in range(2))
    assert loops(first)
    assert np.array_equal(all_poses(first), all_poses(second))


def test_with_loops_off_no_keyframe_moves():
    frames, truth = room()
    closer = close_loops(keyframes(frames, drifted(truth, 0.02)), NO_LOOPS)
    assert closer.poses.version == 0


@pytest.mark.parametrize("config", [Config(), NO_LOOPS])
def test_a_new_piece_joins_when_it_sees_the_map(config):
    frames, truth = room()
    elsewhere = se3.exp(np.array([3.0, 1, -2, 1, 0.5, 2])) @ truth
    messages = keyframes(frames[:6], truth[:6])
    messages += keyframes(frames[-12:], elsewhere[-12:], first=6, piece=1)
    assert close_loops(messages[:9], config).poses.piece(8) == 1
    closer = close_loops(messages, config)
    assert closer.poses.piece(6) == 0
    assert se3.distance(closer.poses[6] - truth[-12]) < 0.03


@pytest.fixture(scope="module")
def resumed():
    """A closer that was given the first half of the room as a saved map."""
    frames, truth = room()
    half = keyframes(frames[:12], truth[:12])
    poses, closer = close_loops(half, NO_LOOPS).poses, LoopCloser(Config())
    closer.step([Resume("loop_closure", tuple(poses.nodes.values()), poses.as_correction())])
    closer.step([PastKeyframe(each.node.id, each.frame) for each in half])
    return closer


def test_only_the_newest_query_is_answered_and_rightly(resumed):
    frames, truth = room()
    (match,) = resumed.step([PlaceQuery(frames[5]), PlaceQuery(frames[-1])])
    assert match.stamp_ns == frames[-1].stamp_ns
    assert se3.distance(truth[match.keyframe] @ match.keyframe_from_camera - truth[-1]) < 0.01


def test_an_unmapped_or_black_view_gets_no_answer(resumed):
    frame = room()[0][17]
    black = replace(frame, color=0 * frame.color, depth=0 * frame.depth)
    assert not any(resumed.step([PlaceQuery(each)]) for each in (frame, frame, frame, black))
    assert LoopCloser(Config()).step([PlaceQuery(frame)]) == []


def test_a_place_is_found_again_under_a_warm_lamp():
    frames, truth = walk("twins", 0.35, 18)
    in_hall = int(truth[:, 1, 3].argmin())
    closer = close_loops(keyframes(frames, truth), NO_LOOPS)
    light = np.linspace(0.3, 0.8, frames[0].camera.width)[:, None] * (1.0, 0.8, 0.55)
    evening = replace(frames[in_hall], color=(frames[in_hall].color * light).astype(np.uint8))
    (match,) = closer.step([PlaceQuery(evening)])
    assert truth[match.keyframe] @ match.keyframe_from_camera == pytest.approx(
        truth[in_hall], abs=0.05
    )
