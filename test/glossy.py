"""The generated room with every surface polished, seen along an arc."""

from dataclasses import replace
from functools import cache

import numpy as np

from splat_slam_ros import Slam
from splat_slam_ros.core import se3
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.evaluation.image_error import psnr
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.synth import generate

_ARC, _SHININESS, _HIGHLIGHT = 1.3, 8, 90  # radians, Phong's exponent, and of 255
_EVERY = 5  # frames, one is held out


@cache
def glossy_frames(count=40, size=(160, 120), seed=0):
    """A surface shines where it faces the camera, as it does under a headlamp."""
    room = generate("room", frames=1, size=size, seed=seed, clean=True)
    middle, frames = room.poses[0], []
    pivot = se3.make_pose(np.eye(3), np.array([0, 0, 0.8 * np.median(room[0].depth)]))
    for index, angle in enumerate(np.linspace(-_ARC / 2, _ARC / 2, count)):
        turn = se3.exp(np.array([0, 0, 0, *angle * middle[2, :3]]))
        pose = middle @ pivot @ turn @ se3.inverse(pivot)
        frame, view = room.frame_at(pose, 3 * index), room.world.view(room.camera, pose)
        ranges = np.linalg.norm(pixel_rays(room.camera), axis=2) * np.maximum(view.depth, 1e-3)
        shine = _HIGHLIGHT * np.minimum(view.plane_distance / ranges, 1) ** _SHININESS
        color = np.clip(0.65 * frame.color + shine[..., None], 0, 255).astype(np.uint8)
        frames.append(replace(frame, color=color))
    return frames


def mapped(frames, config, folder):
    with Slam(config) as slam:
        for index, frame in enumerate(frames):
            slam.track(frame, may_map=index % _EVERY != 2)
        return load_session(slam.save(folder)).atlas


def held_out_psnr(frames, atlas, *, painted=False):
    """Over every pixel."""
    renderer, scores = MapRenderer(atlas), []
    if not painted:
        renderer._painter.photos.usable = lambda piece: []
    poses = dict(
        zip(renderer.trajectory.stamps_ns.tolist(), renderer.trajectory.poses, strict=True)
    )
    for frame in frames[2::_EVERY]:
        drawn = renderer.render(frame.camera, poses[frame.stamp_ns], frame.stamp_ns)
        scores.append(psnr(frame.color, to_bytes(drawn.color), frame.depth > 0))
    return float(np.mean(scores))
