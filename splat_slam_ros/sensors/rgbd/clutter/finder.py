"""All that one camera's images show besides the place."""

from dataclasses import replace
from functools import reduce

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.lens import covering_pinhole, distort
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.sensors.alignment import Alignment
from splat_slam_ros.sensors.odometer import WEAK_PRIOR, AlignedFrame, Prediction
from splat_slam_ros.sensors.reference import Reference
from splat_slam_ros.sensors.rgbd.clutter.cells import Cells, stretched, widened
from splat_slam_ros.sensors.rgbd.clutter.foreground import dragging_thing
from splat_slam_ros.sensors.rgbd.clutter.movers import Movers
from splat_slam_ros.sensors.rgbd.clutter.riders import Riders
from splat_slam_ros.sensors.rgbd.clutter.speckle import has_speckle, without_speckle
from splat_slam_ros.sensors.view import View, ViewMaker

# What misleads an alignment is looked for in each of the first frames, and then every so
# many seconds.
_FIRST_FRAMES, _LOOK_EVERY = 12, 0.39
_SPECKLE_EVERY = 24  # frames
_SPECKLE = (
    "The images show a projector's dots, which are painted out before tracking and mapping. "
    "For a sharper map, use a colour stream or switch the projector off."
)
_BODY = (
    "Something rides with the camera, such as the robot's body or dirt on the lens. "
    "It is left out of the pose and the map; input.mask does so from the first frame."
)
_LOOKS_BEFORE_WARNING = 14
_MISLEADING_SHARE = 0.03
_CALM_TURN = 1.0  # radians a second; in a faster turn, parts of an image disagree anyway


class ClutterFinder:
    def __init__(self, make_thumbnail: ViewMaker) -> None:
        self._make_thumbnail = make_thumbnail
        self._movers, self._riders = Movers(), Riders()
        self._frames = self._looks_with_riders = 0
        self._has_speckle, self._exposure = False, Exposure()
        self._unwatched = 0.0  # seconds
        self._culprit: Array | None = None  # that dragged this frame's first alignment
        self._reference: tuple[Reference, Cells] | None = None

    @property
    def warnings(self) -> list[str]:
        found = (
            self._has_speckle,
            self._looks_with_riders > _LOOKS_BEFORE_WARNING and not self._has_speckle,
        )
        return [text for text, is_found in zip((_SPECKLE, _BODY), found, strict=True) if is_found]

    def cleaned(self, frame: Frame) -> Frame:
        """Takes each frame first."""
        count, self._frames = self._frames, self._frames + 1
        if count % _SPECKLE_EVERY == 0 or self._has_speckle or count < 3:
            self._has_speckle = has_speckle(frame.color)
        if self._has_speckle:
            frame = without_speckle(frame)
        if count == 0:
            self._riders.look(Cells(self._make_thumbnail(frame)), np.eye(4), None)
        self._culprit = None
        return frame

    def better_start(
        self, last: AlignedFrame, frame: Frame, found: Alignment | None, prediction: Prediction
    ) -> Pose | None:
        """Takes each frame's first alignment. If clutter misled it, the motion to retry from."""
        self._unwatched += prediction.seconds
        if self._frames > _FIRST_FRAMES and self._unwatched < _LOOK_EVERY:
            return None
        self._unwatched = 0.0
        back, guess = se3.inverse(last.reference_from_camera), prediction.previous_from_camera
        motion = np.eye(4) if found is None else back @ found.reference_from_moving
        thumbnail, movers, before = (
            self._make_thumbnail(frame),
            self._movers.mask,
            self._riders.share,
        )
        cells = Cells(thumbnail)
        self._riders.look(
            cells, motion, None if movers is None else stretched(movers, cells.depth.shape)
        )
        self._looks_with_riders = 0 if self._riders.proven is None else self._looks_with_riders + 1
        if self._riders.share > before + _MISLEADING_SHARE:
            return guess
        if found is None or np.linalg.norm(prediction.velocity[3:]) > _CALM_TURN:
            return None
        start = last.reference_from_camera @ guess
        dragging = dragging_thing(
            last, self.without_expected(thumbnail, motion), found, start, WEAK_PRIOR
        )
        if dragging is None:
            return None
        self._culprit = dragging[0]
        self._movers.forget_poses()
        return back @ dragging[1]

    def without_expected(self, view: View, previous_from_camera: Pose) -> View:
        """A view to align: without what is likely not to belong."""
        movers = None
        if self._movers.mask is not None:
            movers = self._movers.expected(Cells(view), previous_from_camera)
        return _without(view, self._riders.mask, self._culprit, movers)

    def without_found(
        self,
        last: AlignedFrame,
        aligned: AlignedFrame,
        whole: View,
        seconds: float,
        is_routine: bool,
    ) -> View:
        """Takes each aligned frame, with its view as it was made."""
        pose = aligned.reference_from_camera
        motion = se3.inverse(last.reference_from_camera) @ pose
        if self._reference is None or self._reference[0] is not aligned.reference:
            self._reference = aligned.reference, Cells(aligned.reference.view)
        self._riders.follow(motion)
        self._exposure = aligned.exposure
        cells = self._cells(whole)
        known = None if self._culprit is None else stretched(self._culprit, cells.depth.shape)
        is_quiet = is_routine and self._movers.mask is None
        place = None if is_quiet else (self._reference[1], pose)
        movers = self._movers.follow(cells, place, motion, seconds, known)
        return _without(whole, self._riders.mask, movers)

    def without_known(self, whole: View, prediction: Prediction) -> View:
        """Takes each frame that could not be aligned, so that no mover is in its reference."""
        motion, seconds = prediction.previous_from_camera, prediction.seconds
        self._riders.follow(motion)
        movers = self._movers.follow(self._cells(whole), None, motion, seconds)
        return _without(whole, self._riders.mask, movers)

    def _cells(self, whole: View) -> Cells:
        return Cells(_without(whole, self._riders.mask), self._exposure)

    def marked(self, frame: Frame) -> Frame:
        """The newest frame, with the mask of what was found in it."""
        pinhole = covering_pinhole(frame.camera)
        mask = _union((pinhole.height, pinhole.width), self._riders.proven, self._movers.mask)
        if mask is None:
            return frame
        ignored = distort(mask.view(np.uint8), frame.camera, nearest=True) > 0
        return replace(frame, ignored=ignored if frame.ignored is None else ignored | frame.ignored)


def _union(shape: tuple[int, ...], *coarse: Array | None) -> Array | None:
    """An outline has a thing's colour, though often not its depth, so the masks are widened."""
    masks = [stretched(widened(mask), shape) for mask in coarse if mask is not None]
    return reduce(np.logical_or, masks) if masks else None


def _without(view: View, *coarse: Array | None) -> View:
    if (mask := _union(view.depth.shape, *coarse)) is None:
        return view
    kept = ~mask
    return replace(view, depth=view.depth * kept, valid=view.valid & kept)
