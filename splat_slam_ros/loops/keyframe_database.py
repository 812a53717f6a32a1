"""What the loop closer remembers of each keyframe, and how it measures one against another."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.loops.places.descriptors import make_descriptor
from splat_slam_ros.loops.places.disk_store import DiskStore
from splat_slam_ros.loops.places.features import Features, detect_features
from splat_slam_ros.loops.places.retrieval import Retrieval
from splat_slam_ros.loops.places.thumbnails import thumbnail
from splat_slam_ros.loops.places.view_cache import ViewCache
from splat_slam_ros.loops.verification.flow import MIN_CORNERS, Flow
from splat_slam_ros.loops.verification.gates import compare
from splat_slam_ros.loops.verification.rough_pose import rough_pose
from splat_slam_ros.loops.verification.shutter import Readout, Shutter, lift
from splat_slam_ros.loops.verification.two_view import TwoViewFit, fit_two_views
from splat_slam_ros.sensors.alignment import Pyramid, align
from splat_slam_ros.sensors.rgbd.views import RgbdViewMaker
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.config import Config

_SAMPLES = 64
_COLOR_CAST = 0.15  # between the channels' gains; less leaves a corner's descriptor as it is
_WORTH_UNDOING = 0.005  # seconds of readout
# Of the corners that both views should show.
_MIN_INLIER_SHARE = 0.2
# A pose that the fit changes by more than this is measured again from there (metres, radians).
_GOOD_GUESS = 0.05
# Where corners fail, a dense alignment that reaches this correlation gives them a second start.
_WORTH_A_RETRY = 0.7


@dataclass(frozen=True, eq=False)
class Place:
    camera: Camera
    shutter: Shutter
    samples: Array  # (N, 3): a few points from all over the view, for judging overlap


@dataclass(frozen=True, eq=False)
class Observation:
    """A frame, ready to be measured against the places."""

    place: Place
    view: View
    features: Features
    descriptor: Array

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.view)

    @cached_property
    def pyramid(self) -> Pyramid:
        return Pyramid(self.view)


class KeyframeDatabase:
    def __init__(self, config: Config) -> None:
        self.views = ViewCache()
        self.retrieval = Retrieval()
        self.readout = Readout()
        self._places: dict[int, Place] = {}
        self._features = DiskStore()
        self._color_sum = np.zeros(3)
        self._make_view = RgbdViewMaker(config.input)
        self._describe = make_descriptor(config.loops.descriptor)

    def __contains__(self, keyframe: int) -> bool:
        return keyframe in self._places

    def __getitem__(self, keyframe: int) -> Place:
        return self._places[keyframe]

    def restore_readout(self, seconds: float) -> None:
        self.readout = Readout(seconds)

    def observe(self, frame: Frame, velocity: Array | None = None) -> Observation:
        seconds = self.readout.seconds if abs(self.readout.seconds) > _WORTH_UNDOING else 0.0
        shutter = Shutter(np.zeros(6) if velocity is None else velocity, seconds)
        view = self._make_view(frame, velocity, seconds)
        place, features = Place(view.camera, shutter, _samples(view)), detect_features(view)
        return Observation(place, view, features, self._describe(view, features))

    def in_mapped_light(self, frame: Frame) -> Frame | None:
        """The frame with the map's mean colour, if its own is far from that, as under a lamp."""
        own, mapped = (
            np.array(cv2.mean(frame.color[::4, ::4])[:3]),
            self._color_sum / max(len(self._places), 1),
        )
        gains = (mapped + 1) / (own + 1)
        if np.ptp(np.log(gains)) < _COLOR_CAST:
            return None
        return replace(
            frame, color=cv2.transform(frame.color, np.diag(gains / max(gains.min(), 1)))
        )

    def add(self, keyframe: int, observation: Observation) -> None:
        self._places[keyframe] = observation.place
        self._color_sum += cv2.mean(observation.view.color)[:3]
        self.views[keyframe] = observation.view
        self._features[keyframe] = observation.features.to_bytes()
        self.retrieval.add(keyframe, observation.descriptor)

    def recognize(self, keyframe: int, observation: Observation) -> TwoViewFit | None:
        """The observation's pose in the keyframe, with no guess to start from."""
        rough = rough_pose(Features.from_bytes(self._features[keyframe]), observation.features)
        return None if rough is None else self.measure(keyframe, observation, rough)

    def measure(
        self, keyframe: int, observation: Observation, guess: Pose, *, is_neighbour: bool = False
    ) -> TwoViewFit | None:
        """The same from a guess that is within a few degrees. None unless it passes the gates.

        A neighbour that is found where the tracker put it needs no gates.
        """
        view, fit = self.views[keyframe], self._fit(keyframe, observation, guess)
        if fit is None and not is_neighbour:
            dense = align(Pyramid(view), observation.pyramid, guess)
            if dense.correlation > _WORTH_A_RETRY:
                fit = self._fit(keyframe, observation, dense.reference_from_moving)
        elif fit is not None and not _is_near(fit.first_from_second, guess):
            fit = self._fit(keyframe, observation, fit.first_from_second)
        if fit is None:
            return None
        is_expected = is_neighbour and _is_near(fit.first_from_second, guess)
        if not (is_expected or compare(view, observation.view, fit.first_from_second).passes):
            return None
        self.readout.learn(fit.readout, fit.readout_weight)
        return fit

    def _fit(self, keyframe: int, observation: Observation, guess: Pose) -> TwoViewFit | None:
        view = self.views[keyframe]
        matches = observation.flow.match(view, guess)
        if matches is None:
            return None
        first = lift(view, self[keyframe].shutter, matches.first)
        second = lift(observation.view, observation.place.shutter, matches.second)
        usable = second.has_depth
        if usable.sum() < MIN_CORNERS:
            return None
        fit = fit_two_views(first[usable], second[usable], guess, self.readout.seconds)
        enough = max(MIN_CORNERS, _MIN_INLIER_SHARE * matches.tried * usable.mean())
        return fit if fit.inliers >= enough else None


def _is_near(pose: Pose, other: Pose) -> bool:
    return se3.is_within(se3.inverse(other) @ pose, _GOOD_GUESS, _GOOD_GUESS)


def _samples(view: View) -> Array:
    camera, depth = thumbnail(view)
    points = pixel_rays(camera)[depth > 0] * depth[depth > 0, None]
    return points[np.random.default_rng(0).permutation(len(points))[:_SAMPLES]]
