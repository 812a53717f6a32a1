"""What a sensor does for the tracker: it aligns each frame to a reference image."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.sensors.alignment import Alignment
from splat_slam_ros.sensors.reference import Reference, in_map_colors
from splat_slam_ros.sensors.view import View

# After a longer gap, in seconds, the last velocity says nothing.
LONGEST_GAP = 0.35
# A step's standard deviations (metres, radians). They hold only what the image leaves free.
UNAIDED = (0.05, 0.1)
WEAK_PRIOR = np.diag(np.repeat(UNAIDED, 3) ** -2.0)
# A view is new once this share of it is not shared.
UNSHARED = 0.2
# Of a pose that a place match or the start of a piece gives: (metres, radians) ** -2.
_ROUGH_INFORMATION = np.diag(np.repeat((0.02, 0.02), 3) ** -2.0)


@dataclass(frozen=True, eq=False)
class Prediction:
    previous_from_camera: Pose
    deviation: Array  # (6,) of its twist
    seconds: float  # since the previous frame; 0 if time did not go forward
    is_measured: bool = False  # all of it, by outside odometry or an IMU
    turn_is_measured: bool = False

    @property
    def measured_motion(self) -> Pose | None:
        """As much of the motion as a sensor vouches for."""
        if self.is_measured:
            return self.previous_from_camera
        turn = self.previous_from_camera[:3, :3]
        return se3.make_pose(turn, np.zeros(3)) if self.turn_is_measured else None

    @property
    def information(self) -> Array:
        return np.diag(self.deviation**-2)

    @cached_property
    def velocity(self) -> Array:
        return velocity_of(self.previous_from_camera, self.seconds)


def velocity_of(previous_from_camera: Pose | None, seconds: float) -> Array:
    if previous_from_camera is None or not 1e-4 < seconds <= LONGEST_GAP:
        return np.zeros(6)
    return se3.log(previous_from_camera) / seconds


@dataclass(frozen=True, eq=False)
class AlignedFrame:
    """A frame, and where it is in the reference."""

    view: View
    reference: Reference
    reference_from_camera: Pose
    exposure: Exposure
    information: Array  # (6, 6)
    score: float = 1.0
    drift_share: float = 0.0  # the likely error of its step, as a share of that step
    # (6, K): the twists that the image does not hold.
    free: Array = field(default_factory=lambda: np.zeros((6, 0)))

    @classmethod
    def of(cls, view: View, reference: Reference, found: Alignment) -> "AlignedFrame":
        pose = found.reference_from_moving
        return cls(view, reference, pose, found.exposure, found.information, found.score)

    def at(self, reference: View) -> "AlignedFrame":
        """On a reference that has the frame's own pose."""
        return replace(self, reference=Reference(reference), reference_from_camera=np.eye(4))

    @classmethod
    def on_itself(cls, view: View, exposure: Exposure) -> "AlignedFrame":
        """The frame is its own reference."""
        reference = Reference(in_map_colors(view, exposure))
        return cls(view, reference, np.eye(4), exposure, _ROUGH_INFORMATION)


class Odometer(Protocol):
    drifts_in_map: bool  # the rendered map does not hold its pose, so the loop closer is asked
    has_depth_image: bool  # whose outlines can be compared with the colour's

    @property
    def warnings(self) -> list[str]:
        """What it has found wrong with its input."""

    def prepare(self, frame: Frame) -> Frame:
        """Takes each frame before all else, and gives the one to track."""

    def improve(self, last: AlignedFrame, frame: Frame, prediction: Prediction) -> Prediction:
        """Comes before the view, which is made for the camera's velocity."""

    def view(self, frame: Frame, velocity: Array, readout: float) -> View | None:
        """None if the frame has too little depth."""

    def align(
        self, last: AlignedFrame, frame: Frame, view: View, prediction: Prediction, readout: float
    ) -> AlignedFrame | None:
        """To the reference of the frame before. None if the result is not plausible."""

    def begin(self, view: View, prediction: Prediction) -> AlignedFrame:
        """For a frame that could not be aligned: it becomes the reference."""

    def find_again(self, last: AlignedFrame, view: View, guess: Pose) -> AlignedFrame | None:
        """For a frame some time after `last`, which is roughly `guess` away."""

    def settle(
        self, draw: Callable[[], Reference], view: View, exposure: Exposure
    ) -> AlignedFrame | None:
        """To a reference that is drawn about where the frame is."""

    def renew(self, aligned: AlignedFrame, drawn: View) -> tuple[AlignedFrame, Pose]:
        """The frame on a new reference at its own pose, and its pose in a render made there."""

    def novelty(self, reference: Reference, motions: Array) -> Array:
        """(K,) for motions (K, 4, 4) of a camera before this scene. Above 1, the view is new."""

    def for_keyframe(self, frame: Frame) -> Frame:
        """The newest frame with arrays of its own, since the caller may fill them again."""
