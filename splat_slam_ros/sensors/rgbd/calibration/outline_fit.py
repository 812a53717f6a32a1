"""The calibration that lays the depth's outlines on the colour's edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import SelfCalibration
from splat_slam_ros.sensors.rgbd.calibration.outlines import Outlines

# The unknowns: scale less one, a shift of points at the typical depth, the baseline, the delay.
_SCALE, _SHIFT, _BASELINE, _DELAY = 0, slice(1, 3), slice(3, 5), 5
REGISTRATION, DELAY = np.arange(6) < _DELAY, np.arange(6) == _DELAY
# The search covers a stereo camera's wide depth, and four frames at 30 Hz.
_SCALES, _DELAYS = np.geomspace(0.55, 1.8, 36), np.linspace(-0.14, 0.14, 29)
_LONGEST_DELAY = 0.16
_SHIFTS = np.linspace(-0.075, 0.075, 11), np.linspace(-0.045, 0.045, 7)
_SEARCHED_POINTS, _STARTS = 600, 40
# The best registration must score so many times as well as any that is so many focal lengths away.
_STANDS_OUT, _ELSEWHERE = 1.25, 0.06
# Standard deviations that hold what the outlines do not show, and what one of them costs.
_PRIOR, _PRIOR_COST = np.array([1.0, 0.3, 0.3, 0.06, 0.03, 0.3]), 0.003
_SHARP, _BLURRED = 0, 1
_STEPS = ((_BLURRED, 2.0), (_BLURRED, 1.0), (_SHARP, 0.7), (_SHARP, 0.25))  # in pixels
_MOST_MOVES = 6
# Varied outlines spread over so many focal lengths, and their mean direction is shorter than this.
_LEAST_SPREAD, _MOST_PARALLEL = 0.1, 0.7


@dataclass(frozen=True, eq=False)
class Sample:
    outlines: Outlines
    velocity: Array  # (6,) the camera's twist for each second


class OutlineFit:
    """All samples are of one camera, and have equally many points."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self._outlines = outlines = [sample.outlines for sample in samples]
        camera, rays = outlines[0].camera, np.array([each.rays for each in outlines])
        inverse = np.array([each.inverse_depths for each in outlines])[..., None]
        self._typical = float(inverse.mean())
        twists = np.array([sample.velocity for sample in samples])[:, None]
        points = np.dstack([rays, np.ones_like(inverse)])
        motion = np.cross(twists[..., 3:], points) + twists[..., :3] * inverse
        flow = motion[..., :2] - rays * motion[..., 2:]
        ones = np.ones_like(rays)
        shifts = [axis * size for size in (ones, inverse - self._typical) for axis in np.eye(2)]
        focal, lags = (camera.fx, camera.fy), np.array([each.lag for each in outlines])
        # By each unknown: (6, samples, points, 2) pixels.
        self._moves = (np.array([rays, *shifts, flow]) * focal).astype(np.float32)
        pixels = (rays + flow * lags[:, None, None]) * focal + (camera.cx, camera.cy)
        self._pixels = pixels.astype(np.float32)
        self._units = 1 / np.maximum(np.sqrt((self._moves**2).sum(axis=3).mean(axis=(1, 2))), 1)

    @property
    def steadiness(self) -> float:
        """1 where the image always moves one way, so that a delay looks like a shift; else less."""
        flows = self._moves[_DELAY].mean(axis=1)
        return float(
            np.linalg.norm(flows.sum(axis=0)) / (np.linalg.norm(flows, axis=1).sum() + 1e-9)
        )

    @property
    def is_varied(self) -> bool:
        """False where the outlines are nearly one line, which any line beside it would fit."""
        directions = np.vstack([each.directions for each in self._outlines])
        rays = np.vstack([each.rays for each in self._outlines])
        is_wide = np.linalg.eigvalsh(np.cov(rays.T))[0] > _LEAST_SPREAD**2
        return bool(is_wide and np.linalg.norm(directions.mean(axis=0)) < _MOST_PARALLEL)

    def scores(self, unknowns: Array) -> Array:
        """For each sample: 0 by chance, and towards 1 where every outline is on a lone edge."""
        return self._scores(unknowns[None], _SHARP)[0]

    def apart(self, one: Array, other: Array) -> float:
        """How far two calibrations put the outlines from each other, in focal lengths."""
        offsets = np.tensordot(one - other, self._moves, 1)
        return float(np.sqrt((offsets**2).sum(axis=2).mean())) / self._outlines[0].camera.fx

    def searched(self, known: Array, wanted: Array) -> Array:
        """The best of a coarse grid over the delay or over the registration, then refined."""
        if wanted[_DELAY]:
            grid = np.outer(_DELAYS, DELAY)
        else:
            grid = np.array([(s - 1, x, y, 0, 0, 0) for s, x, y in product(_SCALES, *_SHIFTS)])
        grid = np.where(wanted, grid, known)
        every = 1 if wanted[_DELAY] else max(1, self._pixels[..., 0].size // _SEARCHED_POINTS)
        scores = self._scores(grid, _BLURRED, every).mean(axis=1)
        starts = grid[np.argsort(-scores)[:_STARTS]]
        merits = self._merits(starts, _BLURRED)
        best = starts[merits.argmax()]
        # Among thousands, some fit by chance. But then others elsewhere fit about as well.
        elsewhere = np.array([self.apart(start, best) > _ELSEWHERE for start in starts])
        if not wanted[_DELAY] and _STANDS_OUT * merits[elsewhere].max(initial=0) > merits.max():
            return known
        best = self.refined(best, wanted)
        # In a slow, straight drive the climb can go on for half a second, to some other edge.
        return known if abs(best[_DELAY]) > _LONGEST_DELAY else best

    def refined(self, unknowns: Array, wanted: Array) -> Array:
        """Climbs along the `wanted` unknowns, in ever smaller steps."""
        axes = np.diag(self._units)[wanted]
        for level, pixels in _STEPS:
            for _ in range(_MOST_MOVES):
                tried = unknowns + pixels * np.vstack([np.zeros(6), axes, -axes])
                best = int(self._merits(tried, level).argmax())
                unknowns = tried[best]
                if best == 0:
                    break
        return unknowns

    def calibration(self, unknowns: Array) -> SelfCalibration:
        x, y = (unknowns[_SHIFT] - self._typical * unknowns[_BASELINE]).tolist()
        scale, _, _, across, down, delay = unknowns.tolist()
        return SelfCalibration(delay, 1 + scale, (x, y), (across, down))

    def unknowns(self, known: SelfCalibration) -> Array:
        shift = np.add(known.color_shift, self._typical * np.array(known.color_baseline))
        return np.array([known.color_scale - 1, *shift, *known.color_baseline, known.color_delay])

    def _merits(self, tried: Array, level: int) -> Array:
        costs = _PRIOR_COST * ((tried / _PRIOR) ** 2).sum(axis=1)
        return np.asarray(self._scores(tried, level).mean(axis=1) - costs)

    def _scores(self, tried: Array, level: int, every: int = 1) -> Array:
        """(K, samples) for K sets of unknowns."""
        scores, tried = [], tried.astype(np.float32)
        for index, outlines in enumerate(self._outlines):
            moves = self._moves[:, index, ::every]
            pixels = (tried @ moves.reshape(6, -1)).reshape(len(tried), -1, 2)
            found = cv2.remap(
                outlines.edges[level], pixels + self._pixels[index, ::every], None, cv2.INTER_LINEAR
            )
            scores.append(
                found.reshape(len(tried), -1)
                @ outlines.directions[::every].ravel()
                / moves.shape[1]
            )
        return np.array(scores).T
