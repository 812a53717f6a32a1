"""Optimises the splats and the exposures, one keyframe a step (2DGS-SLAM, section III-E)."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.losses import regularised_loss, target_of
from splat_slam_ros.mapping.moved_objects import checked_view
from splat_slam_ros.mapping.representation import Representation
from splat_slam_ros.mapping.view_choice import ViewChoice
from splat_slam_ros.render.options import LossWeights
from splat_slam_ros.render.rasterizer import StepResult, Target
from splat_slam_ros.settings.mapping import MappingSettings

# The mapper rests once each active keyframe has had this many steps.
_ENOUGH_STEPS = 60
# Polishing begins at this multiple of the rates, and ends at this share of that.
_FIRST_PACE, _LAST_PACE = 2.5, 0.3
# Holds gain and offset where the image has no contrast to tell them apart.
_EXPOSURE_DAMPING = np.diag([0.003, 0.03])
_GAINS, _OFFSETS = (0.1, 10.0), (-1.0, 1.0)


class Trainer:
    def __init__(
        self, active_map: ActiveMap, settings: MappingSettings, splats: Representation
    ) -> None:
        self._active_map, self._splats = active_map, splats
        self._weights = regularised_loss(LossWeights(ssim=0.2), settings)
        self._choice = ViewChoice(active_map, settings)
        self._inactive_share = settings.inactive_share
        self._steps: Counter[int] = Counter()
        self._unpolished: list[int] = []
        self._random = np.random.default_rng(0)

    def welcome(self, keyframe: int) -> None:
        self._unpolished.append(keyframe)

    def polish(self) -> None:
        """Trains the keyframes since the last call on the whole map, inactive splats too.

        In random order, since along the path each splat would end up as its last view wants it.
        """
        keyframes, self._unpolished = list(filter(self._active_map.has_view, self._unpolished)), []
        untrained = [key for key in keyframes if not self._steps[key]]
        order = [
            key
            for each in (untrained, keyframes)
            for key in self._random.permutation(each).tolist()
        ]
        for count, keyframe in enumerate(order):
            rows = self._active_map.rows_in_view(keyframe)
            self._train(
                keyframe, rows, _FIRST_PACE * _LAST_PACE ** (count / len(order)), thin=False
            )

    def choose(self, around: int) -> int | None:
        """An active keyframe, the likelier the fewer steps it has had; None if all have enough."""
        # 2DGS-SLAM also trains the inactive map (section III-E).
        looks_back = self._inactive_share and self._random.random() < self._inactive_share
        if looks_back and (inactive := self.unfinished(around, active=False)):
            return inactive[self._random.integers(len(inactive))]
        keyframes = self.unfinished(around)
        if not keyframes:
            return None
        keyframes = self._choice.narrowed(keyframes, around)
        # Decoding an old keyframe costs as much as a step.
        debts = [
            (1.0 if self._active_map.has_view(keyframe) else 0.01)
            / (self._steps[keyframe] + 1) ** 2
            for keyframe in keyframes
        ]
        totals = np.cumsum(debts)
        return keyframes[int(np.searchsorted(totals, self._random.random() * totals[-1]))]

    def unfinished(self, around: int, *, active: bool = True) -> list[int]:
        keyframes = np.flatnonzero(self._active_map.activity.keyframes(around) == active).tolist()
        images = self._active_map.atlas.images
        enough = _ENOUGH_STEPS * self._active_map.workload.steps
        return [key for key in keyframes if self._steps[key] < enough and key in images]

    def step(self, keyframe: int) -> None:
        self._train(keyframe, self._active_map.active_rows(keyframe), 1.0, thin=True)

    def _train(self, keyframe: int, rows: Array, pace: float, *, thin: bool) -> None:
        atlas, weights = self._active_map.atlas, self._weights
        view = checked_view(self._active_map, keyframe, rows)
        view = replace(view, valid=self._splats.trainable(keyframe, view))
        target = target_of(view, atlas.poses[keyframe], atlas.exposures[keyframe], weights)
        result = self._splats.step(keyframe, rows, target, weights, pace)
        self._splats.prune(keyframe, rows, result.contribution, target, thin=thin)
        self._steps[keyframe] += 1
        # The first keyframe fixes what the map's colours mean.
        if keyframe:
            atlas.exposures[keyframe] = _stepped_exposure(target, result, weights)


def _stepped_exposure(target: Target, result: StepResult, weights: LossWeights) -> Exposure:
    """By Newton's method, since a keyframe gets only a few steps."""
    colors = (target.color[::8, ::8] / 255 - target.offset) / target.gain
    moments = np.array([[np.mean(colors**2), colors.mean()], [colors.mean(), 1]])
    typical_error = max(math.sqrt(result.squared_color_error) / 2, weights.color_knee)
    curvature = (moments + _EXPOSURE_DAMPING) * weights.color / typical_error
    by_gain, by_offset = (np.linalg.solve(curvature, result.exposure_gradient)).tolist()
    # On a bare wall, gain and offset can trade against each other without end.
    return Exposure(
        float(np.clip(target.gain - by_gain, *_GAINS)),
        float(np.clip(target.offset - by_offset, *_OFFSETS)),
    )
