from dataclasses import replace

import numpy as np
import pytest
from lidar_worlds import between, scan, street, tunnel

from splat_slam_ros import Config
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import Constraint, Exposure, Keyframe, KeyframeNode
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.loops.places.birds_eye import BirdsEye
from splat_slam_ros.sensors.lidar.cloud import compacted

QUERY = 1000


@pytest.fixture(scope="module")
def lap():
    """Scans by frame, as keyframes carry them."""
    return {index: compacted(scan(street(), index), street().camera) for index in range(0, 660, 20)}


@pytest.fixture(scope="module")
def places(lap):
    places = BirdsEye()
    for index, each in lap.items():
        places.add(index, each)
    return places


def test_a_lap_with_drift_is_closed(lap):
    scans = lap | {index: scan(street(), index) for index in (660, 680, 699)}
    indices, blank = list(scans), street()[0]
    slip, information = se3.exp(np.array([0, 0, 0.05, 0, 0.002, 0])), np.diag([1e2] * 3 + [1e5] * 3)
    closer, pose, edge = LoopCloser(Config()), street().poses[0], None
    for number, index in enumerate(indices):
        if number:
            step = between(street(), indices[number - 1], index) @ slip
            pose, edge = pose @ step, Constraint(number - 1, number, step, information, "odometry")
        node = KeyframeNode(number, street().stamp_ns(index), 0, 0, pose, edge, Exposure())
        closer.step([Keyframe(node, replace(blank, scan=scans[index]))])
    closer.finish()
    truth = street().poses[indices[-1]]
    assert se3.distance(se3.inverse(truth) @ pose) > 3
    assert se3.distance(se3.inverse(truth) @ closer.poses[len(indices) - 1]) < 0.3


@pytest.mark.parametrize(("index", "degrees"), [(42, 0), (123, 180), (261, 70), (478, -135)])
def test_a_place_is_found_from_the_other_lane_and_any_heading(places, index, degrees):
    turn = se3.exp(np.radians([0, 0, 0, 0, degrees, 0]))
    pose = street().poses[index] @ se3.exp(np.array([-2.5, 0, 0, 0, 0, 0])) @ turn
    places.add(QUERY, street().scan_at(pose, QUERY))
    (edge,) = places.matches(QUERY, lambda _: True)
    error = se3.log(se3.inverse(street().poses[edge.first] @ edge.first_from_second) @ pose)
    assert (edge.second, edge.kind) == (QUERY, "loop")
    assert np.linalg.norm(error[:3]) < 0.02
    assert error @ edge.information @ error < 17

    def far(other):
        return np.linalg.norm(street().poses[other, :3, 3] - pose[:3, 3]) > 40

    assert places.matches(QUERY, far) == []


def test_a_tunnel_that_is_the_same_everywhere_gives_no_loop():
    places = BirdsEye()
    for index in (0, 19):
        places.add(index, scan(tunnel(), index))
    assert places.matches(19, lambda _: True) == []


@pytest.mark.parametrize("count", [0, 1])
def test_an_empty_scan_gives_no_loop(places, count):
    places.add(
        QUERY + count + 1, replace(scan(street(), 0), points=np.ones((count, 3), np.float32))
    )
    assert places.matches(QUERY + count + 1, lambda _: True) == []
