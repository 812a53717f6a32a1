"""Optimises the splats and the exposures, one keyframe a step (2DGS-SLAM, section III-E)."""

from dataclasses import dataclass, field

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.losses import regularised_loss, target_of
from splat_slam_ros.mapping.moved_objects import checked_view
from splat_slam_ros.mapping.representation import Representation
from splat_slam_ros.mapping.view_choice import ViewChoice
from splat_slam_ros.render.options import LossWeights
from splat_slam_ros.settings.mapping import MappingSettings

# The mapper rests once each active keyframe has had this many steps.
_ENOUGH_STEPS = 60
_FEWEST_STEPS = 2
_EXPOSURE_RATE = 0.008


@dataclass
class _Progress:
    steps: int = 0
    exposure_pace: Array = field(default_factory=lambda: np.zeros(2))  # Adam's second moment


class Trainer:
    def __init__(
        self, active_map: ActiveMap, settings: MappingSettings, splats: Representation
    ) -> None:
        self._active_map, self._splats = active_map, splats
        self._weights = regularised_loss(LossWeights(), settings)
        self._choice = ViewChoice(active_map, settings)
        self._progress: dict[int, _Progress] = {}
        self._random = np.random.default_rng(0)

    def welcome(self, keyframe: int) -> None:
        self._progress[keyframe] = _Progress()

    def catch_up(self) -> None:
        """Brings each keyframe that was welcomed to the fewest steps that a map should have."""
        for steps in range(_FEWEST_STEPS):
            for keyframe in [key for key, done in self._progress.items() if done.steps <= steps]:
                if self._active_map.has_view(keyframe):
                    self.step(keyframe)

    def choose(self, around: int) -> int | None:
        """An active keyframe, the likelier the fewer steps it has had; None if all have enough."""
        keyframes = self.unfinished(around)
        if not keyframes:
            return None
        keyframes = self._choice.narrowed(keyframes, around)
        # Decoding an old keyframe costs as much as a step.
        debts = [
            (1.0 if self._active_map.has_view(keyframe) else 0.01)
            / (self._steps(keyframe) + 1) ** 2
            for keyframe in keyframes
        ]
        totals = np.cumsum(debts)
        return keyframes[int(np.searchsorted(totals, self._random.random() * totals[-1]))]

    def unfinished(self, around: int) -> list[int]:
        active = np.flatnonzero(self._active_map.activity.keyframes(around)).tolist()
        images = self._active_map.atlas.images
        enough = _ENOUGH_STEPS * self._active_map.workload.steps
        return [key for key in active if self._steps(key) < enough and key in images]

    def step(self, keyframe: int) -> None:
        active_map, atlas = self._active_map, self._active_map.atlas
        rows = active_map.active_rows(keyframe)
        view = checked_view(active_map, keyframe, rows)
        exposure = atlas.exposures[keyframe]
        target = target_of(view, atlas.poses[keyframe], exposure, self._weights)
        result = self._splats.step(keyframe, rows, target, self._weights)
        progress = self._progress.setdefault(keyframe, _Progress())
        progress.steps += 1
        # The first keyframe fixes what the map's colours mean.
        if keyframe:
            atlas.exposures[keyframe] = _stepped(exposure, result.exposure_gradient, progress)

    def _steps(self, keyframe: int) -> int:
        return self._progress[keyframe].steps if keyframe in self._progress else 0


def _stepped(exposure: Exposure, gradient: Array, progress: _Progress) -> Exposure:
    progress.exposure_pace += (gradient**2 - progress.exposure_pace) / progress.steps
    step = _EXPOSURE_RATE * gradient / (np.sqrt(progress.exposure_pace) + 1e-6)
    return Exposure(max(exposure.gain - float(step[0]), 0.1), exposure.offset - float(step[1]) / 2)
