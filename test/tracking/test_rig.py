"""Several cameras on one robot."""

from dataclasses import replace
from functools import cache

import hall
import numpy as np
import pytest

from splat_slam_ros import Config, Hints, Slam
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Constraint, Keyframe, TrackedFrame
from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.tracking.query_turns import QueryTurns
from splat_slam_ros.tracking.rig import RigTracker

COUNT = 40
RIGHT, LEFT, AHEAD = hall.mounting(-90, 0, height=0.9), hall.mounting(60), hall.mounting()


def along_the_wall(seconds):
    return hall.driving(seconds, y=-1.2, weave=0.03)


@cache
def bare_hall():
    return hall.build(right=hall.BARE)


@cache
def filmed(index, yaw, late=0):
    """(frame, hints, world_from_base) for each frame. `late` is in thirtieths of a second."""
    mount = {-90: RIGHT, 60: LEFT, 0: AHEAD}[yaw]
    run = hall.record(bare_hall(), COUNT, lambda t: along_the_wall(t + late / 30), mount)
    delay_ns = round(late * 1e9 / 30)
    return [
        (
            replace(frame, stamp_ns=frame.stamp_ns + delay_ns, camera_index=index),
            Hints(mount),
            pose @ se3.inverse(mount),
        )
        for frame, pose in zip(run.frames, run.truth, strict=True)
    ]


def together(*cameras):
    return sorted((shot for each in cameras for shot in each), key=lambda shot: shot[0].stamp_ns)


def tracked(shots):
    tracker = RigTracker(Config())
    return [tracker.step(frame, (), hints) for frame, hints, _ in shots]


def worst(poses, shots, mount):
    """Metres, with the first poses laid over each other."""
    truth = np.array([base @ mount for _, _, base in shots])
    placed = truth[0] @ se3.inverse(poses[0]) @ np.array(poses)
    return np.linalg.norm((placed - truth)[:, :3, 3], axis=1).max()


def sent(outputs, kind):
    return [each for output in outputs for each in output.messages if isinstance(each, kind)]


def test_one_camera_gives_exactly_what_its_tracker_gives():
    shots = filmed(0, 0)[:15]
    frames, hints, _ = zip(*shots, strict=True)
    alone = hall.Tracked(hall.Run(frames, None, hints)).estimates
    for output, expected in zip(tracked(shots), alone, strict=True):
        assert np.array_equal(output.estimate.map_from_camera, expected.map_from_camera)
        assert np.array_equal(output.estimate.odom_from_camera, expected.odom_from_camera)


@pytest.mark.parametrize("late", [0, 1])
def test_a_camera_that_sees_the_room_carries_one_that_sees_a_bare_wall(late):
    assert tracked(filmed(0, -90)[:15])[-1].estimate.state == "lost"
    shots = together(filmed(0, -90), filmed(1, 60, late))
    outputs = tracked(shots)
    assert {each.estimate.state for each in outputs} == {"tracking"}
    assert worst([each.estimate.map_from_camera for each in outputs], shots, RIGHT) < 0.05
    assert worst([each.estimate.odom_from_camera for each in outputs], shots, RIGHT) < 0.05
    assert [each.stamp_ns for each in sent(outputs, TrackedFrame)] == [s[0].stamp_ns for s in shots]

    keyframes = sent(outputs, Keyframe)
    cameras = [each.frame.camera_index for each in keyframes]
    assert len({each.node.stamp_ns for each in keyframes}) == len(keyframes)
    assert {each.node.piece for each in keyframes} == {0}
    ties = sent(outputs, Constraint)
    assert ties
    assert all((cameras[tie.first], cameras[tie.second]) == (1, 0) for tie in ties)


@pytest.mark.parametrize("fault", ["silent", "covered"])
def test_the_other_camera_carries_on_and_the_first_comes_back(fault):
    first = list(filmed(0, 0))
    blind = [(replace(f, depth=0 * f.depth), *rest) for f, *rest in first[10:30]]
    first[10:30] = blind if fault == "covered" else []
    shots = together(first, filmed(1, 60, 1))
    outputs = tracked(shots)
    assert {each.estimate.state for each in outputs} == {"tracking"}
    assert worst([each.estimate.map_from_camera for each in outputs], shots, AHEAD) < 0.04
    assert worst([each.estimate.odom_from_camera for each in outputs], shots, AHEAD) < 0.04
    assert all(each.taken_from for each in sent(outputs, TrackedFrame)[-10:])


def test_wheels_are_measured_only_between_keyframes_of_one_camera():
    shots = together(filmed(0, 0), filmed(1, 60, 1))
    wheeled = [(f, replace(h, odom_from_camera=b @ h.base_from_camera), b) for f, h, b in shots]
    nodes = [each.node for each in sent(tracked(wheeled), Keyframe)]
    measured = [node for node in nodes if node.wheels]
    assert 0 < len(measured) < len(nodes) - 2
    for node in measured:
        between = se3.inverse(nodes[node.id - 1].map_from_camera) @ node.map_from_camera
        assert se3.distance(se3.inverse(node.wheels.first_from_second) @ between) < 0.03


def test_a_camera_without_a_mounting_is_left_out_with_a_warning():
    tracker = RigTracker(Config())
    tracker.step(filmed(0, 0)[0][0], (), Hints())
    output = tracker.step(filmed(1, 60)[0][0], (), Hints())
    assert (output.estimate.state, output.messages) == ("waiting", [])
    assert "camera 1" in tracker.all_warnings[0]


def test_lost_cameras_ask_in_turn():
    turns, frame = QueryTurns(), filmed(0, 0)[0][0]
    asked = [replace(frame, stamp_ns=n // 3 * 10**8, camera_index=n % 3) for n in range(18)]
    assert [each.camera_index for each in asked if turns.admits(each)] == [0, 0, 1, 2, 0, 1]


def test_a_place_that_one_camera_mapped_is_recognised_by_another(tmp_path):
    with Slam() as slam:
        for frame, hints, _ in filmed(0, 60):
            slam.track(frame, hints)
        slam.save(tmp_path)
    mapped = read_trajectory(tmp_path / "trajectory.txt").poses[0]
    map_from_world = mapped @ se3.inverse(filmed(0, 60)[0][2] @ LEFT)
    shots = together(filmed(0, -90), filmed(1, 60, 1))[20:]
    with Slam(session=tmp_path, localize=True) as slam:
        estimates = [slam.track(frame, hints) for frame, hints, _ in shots]
    for estimate, (_, _, base) in list(zip(estimates, shots, strict=True))[20:]:
        miss = se3.inverse(map_from_world @ base @ RIGHT) @ estimate.map_from_camera
        assert se3.distance(miss) < 0.05
