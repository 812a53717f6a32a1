"""Follows the camera against a reference image, and judges whether it has succeeded."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.sensors.alignment import DEPTH_ALONE, Alignment, Pyramid, align, free_directions
from splat_slam_ros.sensors.odometer import (
    UNSHARED,
    WEAK_PRIOR,
    AlignedFrame,
    Prediction,
    velocity_of,
)
from splat_slam_ros.sensors.reference import Reference, filled, unblocked
from splat_slam_ros.sensors.rgbd.clutter.finder import ClutterFinder
from splat_slam_ros.sensors.rgbd.corner_flow import motion_from_corners
from splat_slam_ros.sensors.rgbd.views import RgbdViewMaker
from splat_slam_ros.sensors.view import THUMBNAIL_PIXELS, View, ViewMaker
from splat_slam_ros.settings.config import Config

# A frame with depth in less than this share of its pixels cannot be aligned.
_LEAST_DEPTH = 0.03
# An alignment that ends farther than this from its start, in pixels, may have stopped short.
_BASIN, _THUMBNAIL_BASIN = 5.0, 16.0
# So may one whose score is this much below the last frame's.
_SCORE_DROP = 0.04
_THUMBNAIL_ITERATIONS, _ITERATIONS = 4, 6
# A render that fits the frame only roughly may move it by so many pixels.
_SLIGHT_PULL = 2.0
# A view is new once the camera has moved by this share of the scene's depth.
_BASELINE = 0.12
# Noise alone leaves this score. What it lacks beyond that comes from blur, the shutter and errors
# of calibration, which also make each step wrong: by this share of it, times that lack.
_BEST_SCORE, _DRIFT_FOR_MISFIT = 0.95, 0.35
# While all goes well, free directions and new movers are looked for after so many seconds.
_EXAMINE_EVERY = 0.09
# Wheels make the same error at every step, so this many of their steps count as one.
_SHARED_STEPS = 15


def is_plausible(found: Alignment) -> bool:
    """Enough to go on from the previous frame, even with a person in much of the image."""
    return found.overlap > 0.2 and found.agreement > 0.45 and found.correlation > 0.6


def is_convincing(found: Alignment) -> bool:
    """Enough to take up the map again after losing it."""
    return found.overlap > 0.35 and found.agreement > 0.75 and found.correlation > 0.85


def _depth_fits(found: Alignment) -> bool:
    return found.overlap > 0.2 and found.agreement > 0.9


@dataclass(frozen=True, eq=False)
class _Attempt:
    reference: Reference
    whole: View
    moving: Pyramid  # without the clutter that was expected
    found: Alignment
    depth_weight: float
    is_routine: bool = False  # so like the frames before it that it needs no closer look

    @cached_property
    def free(self) -> Array:
        if self.is_routine:
            return np.zeros((6, 0))
        return free_directions(self.reference.pyramid, self.moving, self.found, self.depth_weight)

    @property
    def merit(self) -> float:
        """Thin lines hardly change the score, but where they do not meet they hold nothing."""
        return self.found.score - _SCORE_DROP * self.free.shape[1]

    def aligned(self) -> AlignedFrame:
        return replace(
            AlignedFrame.of(self.moving.view, self.reference, self.found),
            free=self.free,
            drift_share=_DRIFT_FOR_MISFIT * max(_BEST_SCORE - self.found.score, 0.002),
        )


class RgbdOdometer:
    drifts_in_map, has_depth_image = False, True

    def __init__(self, config: Config, make_view: ViewMaker | None = None) -> None:
        self._settings = config.tracking
        self._make_view = make_view or RgbdViewMaker(config.input)
        self._make_thumbnail = RgbdViewMaker(config.input, THUMBNAIL_PIXELS)
        self._unexamined = np.inf  # seconds
        self._clutter = ClutterFinder(self._make_thumbnail)

    @property
    def warnings(self) -> list[str]:
        return self._clutter.warnings

    def prepare(self, frame: Frame) -> Frame:
        return self._clutter.cleaned(frame)

    def improve(self, last: AlignedFrame, frame: Frame, prediction: Prediction) -> Prediction:
        """By aligning a thumbnail."""
        if prediction.is_measured:
            return prediction
        guess = prediction.previous_from_camera
        thumbnail = self._make_thumbnail(frame, prediction.velocity)
        found = self._attempt(
            last, thumbnail, guess, prediction.information, _THUMBNAIL_ITERATIONS
        ).found
        motion = se3.inverse(last.reference_from_camera) @ found.reference_from_moving
        is_sound = is_plausible(found) and _pixels_apart(last, guess, motion) < _THUMBNAIL_BASIN
        return replace(prediction, previous_from_camera=motion) if is_sound else prediction

    def view(self, frame: Frame, velocity: Array, readout: float) -> View | None:
        view = self._make_view(frame, velocity, readout)
        measured = 16 * np.count_nonzero(view.depth[::4, ::4])
        return view if measured > _LEAST_DEPTH * view.depth.size else None

    def align(
        self, last: AlignedFrame, frame: Frame, view: View, prediction: Prediction, readout: float
    ) -> AlignedFrame | None:
        best = self._best_attempt(last, frame, view, prediction, readout)
        found = best.found if is_plausible(best.found) else None
        if (start := self._clutter.better_start(last, frame, found, prediction)) is not None:
            prediction = self.improve(last, frame, replace(prediction, previous_from_camera=start))
            best = self._best_attempt(last, frame, view, prediction, readout)
        if not is_plausible(best.found):
            if bridged := self._by_last_frame(last, best, prediction):
                return bridged
            if not prediction.is_measured:
                return None
            # On a bare wall, noise can lead the alignment astray and is all that could correlate.
            guess = prediction.previous_from_camera
            best = self._attempt(last, view, guess, _SHARED_STEPS * prediction.information)
            if not (_depth_fits(best.found) and best.free.size):
                return None
        aligned = best.aligned()
        self._unexamined = self._unexamined + prediction.seconds if best.is_routine else 0.0
        view = self._clutter.without_found(
            last, aligned, best.whole, prediction.seconds, best.is_routine
        )
        return replace(aligned, view=view)

    def begin(self, view: View, prediction: Prediction) -> AlignedFrame:
        return AlignedFrame.on_itself(self._clutter.without_known(view, prediction), Exposure())

    def find_again(self, last: AlignedFrame, view: View, guess: Pose) -> AlignedFrame | None:
        motion = motion_from_corners(last.view, view, guess)
        attempt = self._attempt(last, view, guess if motion is None else motion, WEAK_PRIOR)
        # One blank wall would pass for another.
        if not is_convincing(attempt.found) or attempt.free.size:
            return None
        return attempt.aligned()

    def settle(
        self, draw: Callable[[], Reference], view: View, exposure: Exposure
    ) -> AlignedFrame | None:
        reference = draw()
        found = align(
            reference.pyramid,
            Pyramid(view),
            np.eye(4),
            exposure,
            prior=WEAK_PRIOR,
            depth_weight=self._settings.depth_weight,
        )
        return AlignedFrame.of(view, reference, found) if is_convincing(found) else None

    def renew(self, aligned: AlignedFrame, drawn: View) -> tuple[AlignedFrame, Pose]:
        """The render places the frame. The next frames follow the frame, which is sharper."""
        view, weight, pull = aligned.view, self._settings.depth_weight, np.eye(4)
        both = Pyramid(filled(drawn, view, aligned.exposure)), Pyramid(view)
        found = align(*both, pull, aligned.exposure, prior=WEAK_PRIOR, depth_weight=weight)
        is_slight = _pixels_apart(aligned, pull, found.reference_from_moving) < _SLIGHT_PULL
        if is_convincing(found) or (is_plausible(found) and is_slight):
            # Splats blur thin lines, which may be all that holds the pose along a wall.
            free = free_directions(*both, found, weight)
            twist = se3.log(found.reference_from_moving)
            held = free.T @ WEAK_PRIOR
            pull = se3.exp(twist - free @ np.linalg.solve(held @ free, held @ twist))
            aligned = replace(aligned, exposure=found.exposure)
        return aligned.at(unblocked(drawn, view, aligned.exposure)), pull

    def novelty(self, reference: Reference, motions: Array) -> Array:
        """By covisibility (2DGS-SLAM, section III-D)."""
        camera = reference.view.camera
        # Both ways, since backing away keeps all that was seen in view.
        both = np.concatenate([motions, se3.inverse(motions)])
        (fx, _, cx), (_, fy, cy), _ = camera.matrix.tolist()
        edges = [
            [fx, 0, cx],
            [-fx, 0, camera.width - cx],
            [0, fy, cy],
            [0, -fy, camera.height - cy],
        ]
        planes = (edges @ both[:, :3]).astype(np.float32)
        inside = (planes @ reference.points).min(axis=1) > 0
        shared = inside.sum(axis=1).reshape(2, -1).min(axis=0) / max(inside.shape[1], 1)
        baselines = np.linalg.norm(motions[:, :3, 3], axis=1)
        return np.maximum((1 - shared) / UNSHARED, baselines / (_BASELINE * reference.depth))

    def for_keyframe(self, frame: Frame) -> Frame:
        return self._clutter.marked(
            replace(frame, color=frame.color.copy(), depth=frame.depth.copy())
        )

    def _best_attempt(
        self, last: AlignedFrame, frame: Frame, view: View, prediction: Prediction, readout: float
    ) -> _Attempt:
        """Starts from the prediction, and also from tracked corners unless that went well."""
        guess = prediction.previous_from_camera
        prior = prediction.information / (_SHARED_STEPS if prediction.is_measured else 1)
        best = self._attempt(last, view, guess, prior)
        found = best.found
        pixels = _pixels_apart(
            last, last.reference_from_camera @ guess, found.reference_from_moving
        )
        went_badly = found.score < last.score - _SCORE_DROP or not is_plausible(found)
        is_due = self._unexamined + prediction.seconds > _EXAMINE_EVERY or last.free.size
        if not is_due and pixels < _BASIN and found.score > last.score - _SCORE_DROP / 2:
            best = replace(best, is_routine=True)
        if pixels > _BASIN or went_badly or (best.free.size and not prediction.is_measured):
            motion = motion_from_corners(last.view, view, guess)
            if motion is None and not prediction.is_measured:
                motion = np.eye(4)
            if motion is not None:
                view = self._make_view(frame, velocity_of(motion, prediction.seconds), readout)
                other = self._attempt(last, view, motion, WEAK_PRIOR)
                # Corners on something that moves must not outvote the wheels.
                if other.merit > best.merit + _SCORE_DROP * prediction.is_measured:
                    best = other
        if self._settings.icp_restart and best.found.score < last.score - _SCORE_DROP:
            best = max(best, self._restart_by_icp(last, best), key=attrgetter("found.score"))
        return best

    def _by_last_frame(
        self, last: AlignedFrame, failed: _Attempt, prediction: Prediction
    ) -> AlignedFrame | None:
        """Where only the look has changed since the reference, as on gloss, or only the depth."""
        found = failed.found
        shape_fits = is_plausible(replace(found, correlation=1.0))
        if not (shape_fits or is_convincing(replace(found, agreement=1.0))):
            return None
        previous = AlignedFrame.on_itself(last.view, last.exposure)
        step = self._attempt(previous, failed.whole, prediction.previous_from_camera, WEAK_PRIOR)
        if not is_convincing(step.found) or step.free.size:
            return None
        pose = last.reference_from_camera @ step.found.reference_from_moving
        if shape_fits:
            return replace(step.aligned(), reference=last.reference, reference_from_camera=pose)
        # Other depth may be something that has come in front, so the step may only confirm.
        is_confirmed = _pixels_apart(last, pose, found.reference_from_moving) < _BASIN
        return failed.aligned() if is_confirmed else None

    def _restart_by_icp(self, last: AlignedFrame, best: _Attempt) -> _Attempt:
        """LoopSplat's: from the previous pose by depth alone, and from there as usual."""
        start, reference = last.reference_from_camera, last.reference.pyramid
        icp = align(reference, best.moving, start, last.exposure, depth_weight=DEPTH_ALONE)
        motion = se3.inverse(start) @ icp.reference_from_moving
        return self._attempt(last, best.whole, motion, WEAK_PRIOR)

    def _attempt(
        self,
        last: AlignedFrame,
        view: View,
        motion: Pose,
        prior: Array,
        iterations: int = _ITERATIONS,
    ) -> _Attempt:
        moving = Pyramid(self._clutter.without_expected(view, motion))
        found = align(
            last.reference.pyramid,
            moving,
            last.reference_from_camera @ motion,
            last.exposure,
            prior=prior,
            depth_weight=self._settings.depth_weight,
            iterations=iterations,
        )
        return _Attempt(last.reference, view, moving, found, self._settings.depth_weight)


def _pixels_apart(last: AlignedFrame, one: Pose, other: Pose) -> float:
    change = se3.inverse(one) @ other
    return last.view.camera.fx * (se3.angle(change) + se3.distance(change) / last.reference.depth)
