"""Closing a loop by the splats alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from walks import keyframes, loops

from splat_slam_ros import Config
from splat_slam_ros.core import se3
from splat_slam_ros.core.messages import BlockReply, BlockRequest, Exposure
from splat_slam_ros.graph.edges import RECENT
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase
from splat_slam_ros.loops.loop_closer import LoopCloser
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.mapping.seeding import seeds
from splat_slam_ros.mapping.splat_state import new_state
from splat_slam_ros.sensors.rgbd.views import RgbdViewMaker
from splat_slam_ros.synth import generate

OFFSET = se3.make_pose(se3.exp(np.radians([0, 0, 0, 0, 8, 6]))[:3, :3], np.array([0.16, 0, 0.12]))


@cache
def room():
    return generate("room", size=(320, 240))


def closed(monkeypatch, registration, seen_again=6, offset=OFFSET):
    """The closer, after a blind walk that ends near its start and is off by 20 cm and 10°."""
    monkeypatch.setattr(KeyframeDatabase, "measure", lambda *_, **__: None)
    first, last, walk = room().poses[0], room().poses[6] @ offset, RECENT + 10
    away = [first @ se3.exp(np.array([0, 0, 0, 0, 2 * np.pi * i / walk, 0])) for i in range(walk)]
    frames = [room()[0], room()[seen_again]]
    blind = replace(frames[0], color=0 * frames[0].color, depth=0 * frames[0].depth)
    messages = keyframes([frames[0], *[blind] * (walk - 1), frames[1]], [*away, last])
    closer, store = LoopCloser(Config(loops={"registration": registration})), SplatStore()
    for keyframe in (messages[0], messages[-1]):
        view, node = RgbdViewMaker(Config().input)(keyframe.frame), keyframe.node
        splats = seeds(view, view.depth > 0, node.map_from_camera, Exposure())
        store.add(splats, new_state(splats, node.id, node.map_from_camera), node.submap)
    for request in closer.step(messages):
        if isinstance(request, BlockRequest):
            placed = store.export_owned(request.keyframes, closer.poses)
            closer.step([BlockReply(request.ticket, placed)])
    closer.finish()
    return closer


@pytest.mark.parametrize("offset", [OFFSET, se3.inverse(OFFSET)])
def test_submaps_are_registered_from_20_cm_and_10_degrees_without_features(monkeypatch, offset):
    (loop,) = loops(closed(monkeypatch, "search", offset=offset))
    error = se3.inverse(room().poses[6]) @ room().poses[0] @ loop.first_from_second
    assert se3.distance(error) < 0.01 and np.degrees(se3.angle(error)) < 0.5


def test_only_a_search_tries_it_and_another_wall_is_refused(monkeypatch):
    assert not loops(closed(monkeypatch, "verify"))
    assert not loops(closed(monkeypatch, "search", seen_again=150))
