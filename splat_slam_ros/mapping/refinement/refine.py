"""Optimises splats, keyframe poses and exposures together, at the input's size."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.anchors.saved import forget_anchors
from splat_slam_ros.mapping.losses import regularised_loss, regularised_rates, target_of
from splat_slam_ros.mapping.planes.flattening import flatten_map
from splat_slam_ros.mapping.refinement.budget import Budget
from splat_slam_ros.mapping.refinement.density import DensityControl
from splat_slam_ros.mapping.refinement.holes import Holes
from splat_slam_ros.mapping.refinement.path import adopt
from splat_slam_ros.mapping.refinement.training_set import DRAW, TrainingSet
from splat_slam_ros.mapping.splat_state import shrink_huge
from splat_slam_ros.render.options import LossWeights, Optimizer
from splat_slam_ros.settings.config import Config

_LOSS = LossWeights(color=0.8, ssim=0.3, depth=0.5, coverage=0.1, consistency=0.02)
_RATES = Optimizer(position=0.08, rotation=0.01, scale=0.03, opacity=0.08, color=0.01, decay=0.0)
_LAST_PACE = 0.1  # of the first learning rates
# Each chore is done after the first sweep that ends in its span of the budget.
_FILLS = ((0.0, 0.5),)
_SPLITS = ((0.08, 0.18), (0.18, 0.28), (0.28, 0.38), (0.38, 0.5), (0.5, 0.62), (0.62, 0.72))
_PATCHES = ((0.72, 0.85),)
_FLATTENINGS = ((0.4, 0.6), (0.8, 0.9))
_LAST_CHORE = 0.9  # what a chore has added needs some steps
# Keyframes are taken in runs of neighbours, so that a paged map is not read at random.
_WINDOW = 128
_PIXELS_A_SPLAT = 60  # of all keyframes together, at least
_PATCHES_A_KEYFRAME = 2
_STEPS_BETWEEN_BOUNDS = 32


@dataclass(frozen=True)
class Progress:
    share: float  # of the budget
    steps: int
    psnr_db: float  # of the keyframes, each as it was at its latest step


def refine(
    atlas: Atlas,
    config: Config,
    seconds: float = math.inf,
    *,
    steps: float = math.inf,
    stop: Callable[[], bool] = lambda: False,
    on_progress: Callable[[Progress], None] = lambda progress: None,
) -> Progress:
    """Improves the map in place for `seconds` or `steps`, or until `stop()`.

    The poses get a new version. With only `steps`, the result is repeatable.
    """
    refiner = _Refiner(TrainingSet(atlas, config), Budget(seconds, steps, stop))
    refiner.run(on_progress)
    return refiner.progress


class _Refiner:
    def __init__(self, training: TrainingSet, budget: Budget) -> None:
        self._training, self._budget = training, budget
        count = len(training.keyframes)
        parts = np.array_split(training.keyframes, 1 + count // _WINDOW)
        self._windows: list[list[int]] = [part.tolist() for part in parts]
        self._holes = Holes(training)
        self._random = np.random.default_rng(0)
        self._psnr: dict[int, float] = {}
        self._sharpness: dict[int, float] = {}

    @property
    def progress(self) -> Progress:
        psnr = sum(self._psnr.values()) / max(len(self._psnr), 1)
        return Progress(self._budget.share, self._budget.steps_taken, psnr)

    def run(self, on_progress: Callable[[Progress], None]) -> None:
        if not self._training.keyframes:
            return
        forget_anchors(self._training.atlas.extras)
        for _ in self._work():
            on_progress(self.progress)
            if self._budget.is_spent:
                break
        self._adopt()
        self._bound()
        self._training.atlas.splats.trim()

    def _work(self) -> Iterator[None]:
        """Yields whenever the map is fit to be kept."""
        kinds = (
            (_FILLS, self._fill),
            (_SPLITS, self._split),
            (_PATCHES, self._patch),
            (_FLATTENINGS, self._flatten),
        )
        chores = sorted(((*span, do) for spans, do in kinds for span in spans), key=lambda c: c[0])
        yield
        while True:
            yield from self._sweep()
            chores = [chore for chore in chores if chore[1] > self._budget.share]
            if chores and chores[0][0] < self._budget.share:
                for _ in chores.pop(0)[2]():
                    yield
                    if self._budget.share > _LAST_CHORE:
                        break

    def _sweep(self) -> Iterator[None]:
        for window in self._windows:
            for keyframe in self._random.permutation(window).tolist():
                if keyframe not in self._psnr:
                    self._holes.prepare(keyframe)
                self._step(keyframe)
                if self._budget.steps_taken % _STEPS_BETWEEN_BOUNDS == 0:
                    self._bound()
                yield

    def _bound(self) -> None:
        """A splat that has outgrown its block would be hidden from the views that it spoils."""
        store = self._training.atlas.splats
        rows = np.flatnonzero(store.block_of_row >= 0)
        shrink_huge(store, rows)
        store.touch(rows, moved=True)

    def _fill(self) -> Iterator[None]:
        for keyframe in self._training.keyframes:
            self._holes.fill(keyframe)
            yield

    def _step(self, keyframe: int) -> None:
        training, store = self._training, self._training.atlas.splats
        view, free = training.view(keyframe), training.cameras[keyframe]
        rows = training.rows(keyframe, view.camera, free.pose)
        weights = regularised_loss(_LOSS, training.config.mapping)
        rates = regularised_rates(_RATES, training.config.mapping)
        target = target_of(view, free.pose, free.exposure, weights)
        pace = _LAST_PACE ** (self._budget.share**2)
        trust = self._sharpness.get(keyframe, 1.0)
        weights = replace(weights, color=trust * weights.color, ssim=trust * weights.ssim)
        with training.gloss.seen_from(rows, free.pose[:3, 3], pace):
            result = training.renderer.step(
                store.params, rows, target, weights, rates.slowed(pace), store.moments, options=DRAW
            )
        free.step(result, pace)
        self._psnr[keyframe] = -10 * math.log10(max(result.squared_color_error, 1e-6))
        self._budget.steps_taken += 1

    def _split(self) -> Iterator[None]:
        for window in self._windows:
            density, sharpness = DensityControl(self._training), []
            for keyframe in window:
                sharpness.append(density.look(keyframe))
                yield
            trust = np.clip((np.array(sharpness) / np.median(sharpness)) ** 2, 0.5, 1.5)
            self._sharpness.update(zip(window, trust.tolist(), strict=True))
            density.apply(len(window) * self._training.view(window[0]).valid.size / _PIXELS_A_SPLAT)

    def _patch(self) -> Iterator[None]:
        self._adopt()
        atlas, training = self._training.atlas, self._training
        stride = max(1, len(atlas.frames) // (_PATCHES_A_KEYFRAME * len(training.keyframes)))
        for frame in atlas.frames[::stride]:
            if frame.keyframe in training.cameras:
                self._holes.patch(frame.keyframe, atlas.map_from_camera(frame))
                yield

    def _flatten(self) -> Iterator[None]:
        structure = self._training.config.mapping.structure
        if structure != "none":
            yield from flatten_map(self._training.atlas, manhattan=structure == "manhattan")

    def _adopt(self) -> None:
        cameras = self._training.cameras.items()
        poses = {key: free.pose for key, free in cameras}
        adopt(self._training.atlas, poses, {key: free.exposure for key, free in cameras})
