"""How wrong a pose may be, and whether it is still more than a guess."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.sensors.odometer import LONGEST_GAP, AlignedFrame, Prediction

# Wheels or an IMU carry the pose until it may be off by this many metres.
LONGEST_BRIDGE = 0.5
# The covariance is that of the error which builds up over about this many seconds.
_HORIZON = 1.0
# An alignment's information allows for errors that pixels share. Here those are a part of their
# own, so its noise is this many times smaller.
_NOISE_ALONE = 3.0


def fused(aligned: AlignedFrame, expected: Pose, prediction: Prediction) -> AlignedFrame:
    """Along the directions that the view leaves free, the `expected` pose is all that is known."""
    free = aligned.free
    if not free.shape[1]:
        return aligned
    held = aligned.information @ free
    seen = aligned.information - held @ np.linalg.solve(free.T @ held, held.T)
    information = (seen + seen.T) / 2 + prediction.information
    offset = se3.log(se3.inverse(expected) @ aligned.reference_from_camera)
    pose = expected @ se3.exp(np.linalg.solve(information, seen @ offset))
    return replace(aligned, reference_from_camera=pose, information=information)


def _zeros() -> Array:
    return np.zeros((6, 6))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The error that has built up lately. Covariances are in the camera's frame."""

    drift: Array = field(default_factory=_zeros)  # fades once the images hold the pose again
    since_keyframe: Array = field(default_factory=_zeros)
    blind_seconds: float = 0.0  # with a free direction
    guessed_seconds: float = 0.0  # with one that no other sensor measured
    slip: float = 0.0  # metres of recent systematic error, in the directions that images held

    @property
    def is_guess(self) -> bool:
        is_far_off = np.trace(self.drift[:3, :3]) > LONGEST_BRIDGE**2
        return bool(self.guessed_seconds > LONGEST_GAP or is_far_off)

    def advanced(self, prediction: Prediction, aligned: AlignedFrame | None) -> "Uncertainty":
        seconds = min(prediction.seconds, _HORIZON) or 1 / 30
        fading, free = math.exp(-seconds / _HORIZON), aligned.free if aligned else np.eye(6)
        slip, motion = self.slip * fading, prediction.previous_from_camera
        if aligned:
            way = se3.distance(motion) + aligned.reference.depth * se3.angle(motion)
            slip += aligned.drift_share * way
        if not free.size:
            drift, guessed = self.drift * fading**2, self.guessed_seconds / 2
            return Uncertainty(drift, self.since_keyframe, 0.0, guessed, slip)
        step = free @ np.linalg.solve(free.T @ prediction.information @ free, free.T)
        blind = min(self.blind_seconds + seconds, _HORIZON)
        # A measured step is wrong in the same way as those before it, so their errors add up.
        step *= max(2 * blind / seconds - 1, 1) if prediction.is_measured else 1
        back = se3.adjoint(se3.inverse(motion))
        drift, since_keyframe = (
            back @ each @ back.T + step for each in (self.drift, self.since_keyframe)
        )
        guessed = 0.0 if prediction.is_measured else self.guessed_seconds + seconds
        return Uncertainty(drift, since_keyframe, blind, min(guessed, _HORIZON), slip)

    def recovered(self, by_dead_reckoning: bool) -> "Uncertainty":
        """Once the camera has a place in the map again."""
        return Uncertainty(self.drift) if by_dead_reckoning else Uncertainty()

    def at_keyframe(self, pull: float) -> "Uncertainty":
        """`pull` is how far the splats lie off the new keyframe; the next poses follow them."""
        return replace(self, since_keyframe=_zeros(), slip=self.slip + pull)

    def edge_information(self, aligned: AlignedFrame) -> Array:
        """Of the step from the last keyframe."""
        information = np.linalg.inv(np.linalg.inv(aligned.information) + self.since_keyframe)
        return (information + information.T) / 2

    def covariance(self, aligned: AlignedFrame, dispute: Array) -> Array:
        """`dispute` (6,) is by how much the sources disagree on a step."""
        slip = np.repeat((self.slip, self.slip / aligned.reference.depth), 3)
        noise = np.linalg.inv(_NOISE_ALONE * aligned.information)
        return noise + self.drift + np.diag(slip**2 + (dispute / 2) ** 2)
