"""Leaves one layer of splats on a surface that two joined maps both hold, at one brightness."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.lens import covering_pinhole
from splat_slam_ros.core.messages import MAIN_PIECE, Exposure
from splat_slam_ros.core.pinhole import project
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.trajectories import main_keyframes
from splat_slam_ros.render.layout import COLOR, POSITION
from splat_slam_ros.render.renderer import Renderer

_PIXELS = 240 * 180
_COVERED = 0.9  # opacity
# Two layers are one surface within so many metres, and so much of their distance.
_SAME_SURFACE = (0.02, 0.015)
# The newer map keeps a surface that it saw from less than this share of the older one's distance.
_CLOSER = 0.7
# Added to both maps' summed brightness, so that a small or dark overlap changes little.
_SOME_BRIGHTNESS = 50.0


def remove_doubles(atlas: Atlas, added: range, renderer: Renderer) -> None:
    """Between the splats of the `added` keyframes and those of all before them.

    A splat goes only where the remaining ones of the other map cover it, so no hole opens.
    """
    older = range(added.start)
    _brighten(atlas, added, _remove_covered(atlas, added, older, 1 / _CLOSER, renderer))
    _remove_covered(atlas, older, added, _CLOSER, renderer)


def _remove_covered(
    atlas: Atlas, owners: range, rivals: range, farthest: float, renderer: Renderer
) -> float:
    """`farthest` is how many times as far away the rivals may have been, and still win.

    Returns how many times brighter the rivals show the surfaces that both hold.
    """
    brightness = np.full(2, _SOME_BRIGHTNESS)
    store, poses = atlas.splats, atlas.poses
    submaps = poses.submaps(MAIN_PIECE)
    for keyframe in main_keyframes(atlas):
        if keyframe not in owners or keyframe not in atlas.images:
            continue
        frame, pose = atlas.images[keyframe], poses[keyframe]
        camera, far = _small(frame.camera), np.max(frame.depth, where=frame.depth > 0, initial=0)
        blocks = store.blocks_in_view(camera, pose, float(far), submaps)
        rows = store.rows(store.hold(blocks, pose[:3, 3]))
        named = store.state["keyframe"][rows]
        own, others = rows[named == keyframe], rows[(named >= rivals.start) & (named < rivals.stop)]
        if len(own) and len(others):
            params = renderer.allocate((len(others), store.params.shape[1]))
            params[:] = store.params[others]
            # Drawn as its colour, a splat tells from how far it was seen, and how bright it is.
            colors = params[:, COLOR]
            colors[:, 1], colors[:, 0] = colors.mean(axis=1), store.state["distance"][others]
            theirs = _seen_from(params, camera, pose, store.params[own, POSITION], renderer)
            shared = np.isfinite(theirs[:, 0])
            brightness += theirs[shared, 1].sum(), store.params[own[shared], COLOR].sum() / 3
            store.remove(own[theirs[:, 0] < farthest * store.state["distance"][own]])
    return float(brightness[0] / brightness[1])


def _brighten(atlas: Atlas, keyframes: range, gain: float) -> None:
    """Their exposures change the other way, so each frame is still rendered as it was taken."""
    store = atlas.splats
    submaps = {node.submap for key, node in atlas.poses.nodes.items() if key in keyframes}
    for block in [key for key, index in store.blocks.items() if index.submap in submaps]:
        rows = store.rows([block])
        store.params[rows, COLOR] *= gain
        store.touch(rows)
        store.trim()

    def dimmed(exposure: Exposure) -> Exposure:
        return replace(exposure, gain=exposure.gain / gain)

    for key in filter(atlas.poses.__contains__, keyframes):
        node = atlas.poses.nodes[key]
        atlas.poses.nodes[key] = replace(node, exposure=dimmed(node.exposure))
        atlas.exposures[key] = dimmed(atlas.exposures[key])
    atlas.frames[:] = [
        replace(frame, exposure=dimmed(frame.exposure)) if frame.keyframe in keyframes else frame
        for frame in atlas.frames
    ]


def _seen_from(
    params: Array, camera: Camera, pose: Pose, positions: Array, renderer: Renderer
) -> Array:
    """(N, 3): the splats' colour where they cover a position, and elsewhere infinity."""
    drawn = renderer.render(params, np.arange(len(params), dtype=np.int32), camera, pose)
    points = se3.transform_points(se3.inverse(pose), positions)
    pixels, inside = project(camera, points)
    columns, rows = np.rint(np.where(inside[:, None], pixels, 0)).astype(int).T
    gaps = np.abs(drawn.depth[rows, columns] - points[:, 2])
    opacity = drawn.opacity[rows, columns]
    covered = inside & (opacity > _COVERED)
    covered &= gaps < _SAME_SURFACE[0] + _SAME_SURFACE[1] * points[:, 2]
    colors = drawn.color[rows, columns] / np.maximum(opacity, _COVERED)[:, None]
    return np.where(covered[:, None], colors, np.inf)


def _small(camera: Camera) -> Camera:
    camera = covering_pinhole(camera)
    scale = min(1.0, (_PIXELS / (camera.width * camera.height)) ** 0.5)
    return camera.resized(max(1, round(scale * camera.width)), max(1, round(scale * camera.height)))
