"""A short, small recording of the generated room, and the scores of a map of it."""

from functools import cache

import numpy as np

from splat_slam_ros import Slam
from splat_slam_ros.core import se3
from splat_slam_ros.evaluation.image_error import psnr
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.synth import generate

HELD_OUT = slice(4, None, 5)


@cache
def recording():
    """Frames, and their true poses."""
    room = generate("room", frames=48, size=(160, 120), clean=True)
    return [room[index] for index in range(0, len(room), 2)], room.poses[::2]


def mapped(config, folder, chosen=slice(None), session=None):
    frames = recording()[0]
    with Slam(config, session=session) as slam:
        for frame in frames[chosen]:
            slam.track(frame, may_map=all(frame is not held for held in frames[HELD_OUT]))
        slam.save(folder)
    return load_session(folder).atlas


def held_out_psnr(atlas, *, painted=False):
    renderer, scores = MapRenderer(atlas), []
    if not painted:
        renderer._painter.photos.usable = lambda piece: []
    poses = {frame.stamp_ns: atlas.map_from_camera(frame) for frame in atlas.frames}
    for frame in recording()[0][HELD_OUT]:
        drawn = renderer.render(frame.camera, poses[frame.stamp_ns], frame.stamp_ns)
        scores.append(psnr(frame.color, to_bytes(drawn.color), drawn.opacity > 0.5))
    return np.mean(scores)


def worst_position_error(atlas):
    """With the first poses laid over each other. Every frame must have been tracked."""
    true = recording()[1]
    found = np.array([atlas.map_from_camera(frame) for frame in atlas.frames])
    return max(map(se3.distance, se3.inverse(true) @ true[0] @ se3.inverse(found[0]) @ found))
