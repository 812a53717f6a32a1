"""A calibration is certain once it has proved itself on frames that it was not fitted to."""

import logging
import math
from collections import deque
from dataclasses import replace

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import SelfCalibration
from splat_slam_ros.sensors.rgbd.calibration.outline_fit import (
    DELAY,
    REGISTRATION,
    OutlineFit,
    Sample,
)
from splat_slam_ros.sensors.rgbd.calibration.outlines import find_outlines

_LOG = logging.getLogger(__name__)

# Samples are fitted in rounds. A camera whose outlines fit gets few, and one in doubt gets more.
_ROUND, _KEPT, _ROUNDS, _ROUNDS_IN_DOUBT = 5, 30, 7, 16
_FIRST_ROUNDS = 3  # in which outlines that fit well are still searched, and a finding is refined
_NO_DELAY = 0.008  # seconds; the estimate scatters by half of this
_MOST_LOOKS = 400
# Two samples are this far apart, in radians or metres, and so many frames in the first round.
_APART, _FRAMES_APART = 0.02, 2
_GOOD_SCORE = 0.16
# A calibration replaces the one in use if it scores so many times as well, and this much more, in
# this share of the samples, and moves the outlines by this many focal lengths.
_GAIN, _MARGIN, _WINS, _NOTICEABLE = 1.4, 0.03, 0.7, 0.006
# A delay of less than a frame needs only this gain, but in motion that is no steadier than this.
_SLIGHT_GAIN, _STEADY = 1.06, 0.6


class Calibrator:
    """For one camera. It is given the frames as they came, whatever it has found."""

    def __init__(self, known: SelfCalibration) -> None:
        self.calibration = known
        self.warnings: list[str] = []
        self._samples: deque[Sample] = deque(maxlen=_KEPT)
        self._candidates: list[SelfCalibration] = []
        self._waiting: Sample | None = None  # for the velocity after its frame
        self._taken = self._looks = self._frames = 0
        self._rounds, self._moved = _ROUNDS, math.inf
        self._stamp_ns = 0

    def observe(self, frame: Frame, velocity: Array) -> None:
        """Takes each frame, with the velocity that led to it."""
        if self._taken >= self._rounds * _ROUND or self._looks >= _MOST_LOOKS:
            self._samples.clear()
            return
        self._moved += float(np.linalg.norm(velocity)) * abs(frame.stamp_ns - self._stamp_ns) / 1e9
        self._stamp_ns, self._frames = frame.stamp_ns, self._frames + 1
        if (waiting := self._waiting) is not None:
            self._waiting = None
            self._add(Sample(waiting.outlines, (waiting.velocity + velocity) / 2))
        elif self._moved > _APART and self._frames >= _FRAMES_APART + self._taken // (2 * _ROUND):
            self._moved, self._frames, self._looks = 0.0, 0, self._looks + 1
            if (outlines := find_outlines(frame)) is not None:
                self._waiting = Sample(outlines, velocity)

    def _add(self, sample: Sample) -> None:
        if self._samples and self._samples[0].outlines.camera != sample.outlines.camera:
            self._samples.clear()
        self._samples.append(sample)
        self._taken += 1
        if self._taken % _ROUND:
            return
        fit, fresh = OutlineFit(self._samples), OutlineFit(list(self._samples)[-_ROUND:])
        for candidate in self._candidates:
            if all(_is_better(each, candidate, self.calibration) for each in (fresh, fit)):
                self._take(candidate)
        if not self.calibration.color_delay and (delay := self._slight_delay(fit)):
            _LOG.info(
                "Depth's stamps are off by %.0f ms against colour's, which is corrected.",
                -1000 * delay,
            )
            self._take(replace(self.calibration, color_delay=delay))
        known = fit.unknowns(self.calibration)
        if known.any() and fit.is_varied:
            known = fit.refined(
                known, REGISTRATION * known[REGISTRATION].any() | DELAY * known[DELAY].any()
            )
            self.calibration = fit.calibration(known)
        if abs(self.calibration.color_delay) < _NO_DELAY:
            self.calibration = replace(self.calibration, color_delay=0.0)
        is_in_doubt = fit.scores(known).mean() < _GOOD_SCORE
        if is_in_doubt:
            self._rounds = max(self._rounds, min(self._taken // _ROUND + 2, _ROUNDS_IN_DOUBT))
        elif self._taken > _FIRST_ROUNDS * _ROUND:
            self._candidates = []
            return
        # The delay comes first, since in a steady turn a shift would do as well.
        delayed = fit.searched(known, DELAY)
        moved = (
            fit.searched(known, REGISTRATION) if is_in_doubt else fit.refined(known, REGISTRATION)
        )
        self._candidates = [fit.calibration(each) for each in (delayed, moved)]

    def _take(self, found: SelfCalibration) -> None:
        if found.pairs_anew and not self.calibration.pairs_anew:
            self.warnings.append(_delay_warning(found.color_delay))
        if found.registers and not self.calibration.registers:
            self.warnings.append(_registration_warning(found))
        self.calibration, self._rounds = found, self._taken // _ROUND + _FIRST_ROUNDS

    def _slight_delay(self, fit: OutlineFit) -> float | None:
        """Less than a frame gains little, so the proof is that two sets of samples agree on it."""
        samples = list(self._samples)
        if len(samples) < 2 * _ROUND or fit.steadiness > _STEADY or not fit.is_varied:
            return None
        halves = OutlineFit(samples[::2]), OutlineFit(samples[1::2])
        one, other = (
            half.searched(half.unknowns(self.calibration), DELAY)[DELAY][0] for half in halves
        )
        found = replace(self.calibration, color_delay=float(one + other) / 2)
        if abs(one - other) > abs(found.color_delay) / 2 or found.pairs_anew:
            return None
        new, old = fit.unknowns(found), fit.unknowns(self.calibration)
        gains = fit.scores(new).mean() > _SLIGHT_GAIN * fit.scores(old).mean()
        return found.color_delay if gains and fit.apart(new, old) > _NOTICEABLE else None


def _is_better(fit: OutlineFit, candidate: SelfCalibration, known: SelfCalibration) -> bool:
    new, old = fit.unknowns(candidate), fit.unknowns(known)
    after, before = fit.scores(new), fit.scores(old)
    wins = fit.is_varied and np.mean(after > before) >= _WINS and fit.apart(new, old) > _NOTICEABLE
    # Outlines that already fit well need stronger proof.
    gain = _GAIN if before.mean() < _GOOD_SCORE else _GAIN**2
    return bool(wins and after.mean() > max(gain * before.mean(), before.mean() + _MARGIN))


def _delay_warning(delay: float) -> str:
    return (
        f"Colour is {1000 * abs(delay):.0f} ms {'late' if delay > 0 else 'early'} against depth. "
        "The delay is corrected, by pairing each colour image with the depth of its own time; "
        "check the driver's stamps and synchronisation."
    )


def _registration_warning(found: SelfCalibration) -> str:
    shift, baseline = math.hypot(*found.color_shift), math.hypot(*found.color_baseline)
    return (
        f"Depth is not registered to colour: colour's focal length is {found.color_scale:.2f} "
        f"times depth's, with an offset of {math.degrees(shift):.1f} degrees and "
        f"{100 * baseline:.1f} cm. The registration is corrected, taking the intrinsics for those "
        "of the narrower image; for the best map, record aligned depth."
    )
