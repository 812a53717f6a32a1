"""Fills what the map lacks: what had colour but no depth, and what no keyframe saw.

Both are guesses, so none is kept that would hide anything that a keyframe has seen.
"""

from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.inpainting import continued_depth, spread
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import project
from splat_slam_ros.mapping.moved_objects import without_changes
from splat_slam_ros.mapping.refinement.training_set import TrainingSet
from splat_slam_ros.mapping.seeding import seeds
from splat_slam_ros.mapping.white_balance import white_balance
from splat_slam_ros.render.layout import LOG_SCALE, POSITION
from splat_slam_ros.sensors.sight_lines import exposed
from splat_slam_ros.sensors.view import View, view_from_rendering

_THIN, _SOLID = 0.5, 0.9  # opacity
_GUESS_WIDTH, _WITNESS_WIDTH, _MOST_WITNESSES = 320, 80, 96
# A guess hides a surface if it is nearer than this share of the surface's depth.
_IN_FRONT = 0.98
# A refuted guess is tried again this many times as far away.
_RETREATS = (1.1, 1.25, 1.5)
# Between keyframes, surfaces are continued by at most this share of the image's width.
_REACH = 0.06


class Holes:
    def __init__(self, training: TrainingSet) -> None:
        self._training = training
        self._witnesses: dict[int, tuple[Camera, Array]] = {}  # each keyframe's depth, small

    def prepare(self, keyframe: int) -> None:
        """Masks the pixels that show what has since moved. All keyframes need this first."""
        training = self._training
        view, free = training.view(keyframe), training.cameras[keyframe]
        drawn = training.render(
            training.rows(keyframe, view.camera, free.pose), view.camera, free.pose
        )
        shown = exposed(view_from_rendering(view.camera, drawn), free.exposure)
        free.note_misfit(view, shown)
        view = without_changes(view, shown, training.turn_rate(keyframe))
        training.correct(keyframe, view.valid, white_balance(view, drawn, free.exposure))
        camera = _narrowed(view.camera, _WITNESS_WIDTH)
        depth = _sampled(np.where(view.depth > 0, view.depth, shown.depth), camera)
        self._witnesses[keyframe] = camera, depth

    def fill(self, keyframe: int) -> None:
        """Seeds the keyframe's uncovered pixels, with their own colours."""
        view, free = self._training.view(keyframe), self._training.cameras[keyframe]
        shown = self._shown(keyframe, free.pose, _THIN)
        camera = shown.camera
        measured = _sampled(view.depth, camera)
        depth = np.where(measured > 0, measured, shown.depth)
        wanted = ~shown.valid & (_sampled(view.valid.view(np.uint8), camera) > 0)
        if not wanted.any() or not depth.any():
            return
        color = cv2.resize(view.color, depth.shape[::-1], interpolation=cv2.INTER_AREA)
        guess = View(camera, color, continued_depth(depth, depth > 0), wanted)
        self._add(seeds(guess, wanted, free.pose, free.exposure), keyframe, free.pose)

    def patch(self, keyframe: int, pose: Pose) -> None:
        """Continues the surfaces around the holes that show from a pose near the keyframe."""
        shown = self._shown(keyframe, pose, _SOLID)
        if shown.valid.all() or not shown.valid.any():
            return
        distance = cv2.distanceTransform((~shown.valid).view(np.uint8), cv2.DIST_L2, 3)
        wanted = ~shown.valid & (distance < _REACH * shown.camera.width)
        color = cv2.convertScaleAbs(spread(shown.color, shown.depth**2))
        depth = continued_depth(shown.depth, shown.valid)
        guess = replace(shown, color=color, depth=depth)
        self._add(seeds(guess, wanted, pose, Exposure()), keyframe, pose)

    def _shown(self, keyframe: int, pose: Pose, opacity: float) -> View:
        training = self._training
        camera = _narrowed(training.view(keyframe).camera, _GUESS_WIDTH)
        drawn = training.render(training.rows(keyframe, camera, pose), camera, pose)
        return view_from_rendering(camera, drawn, opacity)

    def _add(self, params: Array, keyframe: int, pose: Pose) -> None:
        poses, eye = self._training.atlas.poses, pose[:3, 3]
        others = [key for key in self._witnesses if poses.piece(key) == poses.piece(keyframe)]
        apart = np.linalg.norm(poses.stack(others)[:, :3, 3] - eye, axis=1)
        witnesses = [others[position] for position in np.argsort(apart)[:_MOST_WITNESSES]]
        tries = np.stack([params] * (1 + len(_RETREATS)))
        for farther, retreat in zip(tries[1:], _RETREATS, strict=True):
            farther[:, POSITION] = eye + retreat * (params[:, POSITION] - eye)
            farther[:, LOG_SCALE] += np.log(retreat)
        free = ~self._hides(tries[..., POSITION].reshape(-1, 3), witnesses).reshape(tries.shape[:2])
        kept = np.flatnonzero(free.any(axis=0))
        self._training.add(tries[free.argmax(axis=0)[kept], kept], keyframe)

    def _hides(self, points: Array, witnesses: list[int]) -> Array:
        hides = np.zeros(len(points), bool)
        for keyframe in witnesses:
            (camera, depth), pose = self._witnesses[keyframe], self._training.cameras[keyframe].pose
            local = se3.transform_points(se3.inverse(pose), points)
            pixels, inside = project(camera, local)
            columns, lines = np.rint(pixels[inside]).astype(int).T
            hides[inside] |= local[inside, 2] < _IN_FRONT * depth[lines, columns]
        return hides


def _narrowed(camera: Camera, width: int) -> Camera:
    width = min(width, camera.width)
    return camera.resized(width, max(round(camera.height * width / camera.width), 2))


def _sampled(image: Array, camera: Camera) -> Array:
    size = camera.width, camera.height
    return cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT)
