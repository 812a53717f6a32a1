"""One step of descent on anchors and their decoder."""

from dataclasses import replace

import numpy as np
import torch

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.map.motion import moved_splats
from splat_slam_ros.mapping.anchors.decoder import Decoder
from splat_slam_ros.mapping.anchors.table import FEATURES, GLOSS_AT, LEARNT, SCALES_AT, SLOTS
from splat_slam_ros.render.layout import COLOR, LOG_SCALE, PARAMETERS, ROW
from splat_slam_ros.render.options import TRAINING, LossWeights, Optimizer
from splat_slam_ros.render.rasterizer import StepResult, Target
from splat_slam_ros.render.renderer import Renderer

# As those of plain splats.
_RATES = np.full(LEARNT, 0.03, np.float32)
_RATES[SCALES_AT], _RATES[GLOSS_AT], _RATES[FEATURES:] = 0.08, 0.05, 0.016
_DECAY = 0.08  # an anchor's rates are divided by 1 + this * (its steps, up to 100)
# Low, since the anchors that are out of view must go on decoding as they did.
_DECODER_RATE = 5e-4
_BETA1, _BETA2 = 0.7, 0.99
# The volume term of equation 5, on a splat's area in square voxels.
_AREA_WEIGHT = 0.1
_STILL = Optimizer(position=0, rotation=0, scale=0, opacity=0, color=0)


class Learner:
    def __init__(self, renderer: Renderer, poses: KeyframePoses) -> None:
        self.decoder = Decoder()
        self._renderer, self._poses = renderer, poses
        self._adam = torch.optim.Adam(self.decoder.parameters(), _DECODER_RATE)

    def splats(self, anchors: Array, eye: Pose) -> Array:
        """Those of the living slots (M, PARAMETERS), in the map, as seen from a pose."""
        with torch.no_grad():
            local = self._decode(anchors, torch.from_numpy(anchors["learnt"].copy()), eye)
        splats = self._placed(anchors, local.numpy())
        splats[:, COLOR] = np.maximum(splats[:, COLOR], 0)
        return splats

    def step(
        self, anchors: Array, fixed: Array, target: Target, weights: LossWeights, pace: float
    ) -> StepResult:
        """Changes `anchors`. `fixed` are plain splats to draw too. No contributions are given."""
        learnt = torch.from_numpy(anchors["learnt"].copy()).requires_grad_()
        local, alive = self._decode(anchors, learnt, target.map_from_camera), anchors["alive"]
        splats = self._placed(anchors, local.detach().numpy())
        result, by_splat = gradients(self._renderer, splats, fixed, target, weights)
        owners, counts = np.unique(anchors["keyframe"]), alive.sum(axis=1)
        turns = se3.inverse(self._poses.stack(owners.tolist()))
        turns[:, :3, 3] = 0
        by_splat = moved_splats(by_splat, anchors["keyframe"].repeat(counts), owners, turns)
        areas = np.exp(splats[:, LOG_SCALE].sum(axis=1)) / anchors["side"].repeat(counts) ** 2
        by_splat[:, LOG_SCALE] += (_AREA_WEIGHT * areas * by_splat.any(axis=1))[:, None]
        by_slot = np.zeros(local.shape, np.float32)
        by_slot[alive] = by_splat

        self._adam.zero_grad()
        local.backward(torch.from_numpy(by_slot))
        self._adam.step()
        _adam_step(anchors, learnt.grad.numpy(), pace)
        return replace(result, contribution=result.contribution[:0])

    def _decode(self, anchors: Array, learnt: torch.Tensor, eye: Pose) -> torch.Tensor:
        owners, owner_of = np.unique(anchors["keyframe"], return_inverse=True)
        eyes = (se3.inverse(self._poses.stack(owners.tolist())) @ eye)[:, :3, 3]
        inputs = anchors["centre"], anchors["side"], eyes[owner_of]
        return self.decoder(learnt, *(torch.from_numpy(x.astype(np.float32)) for x in inputs))

    def _placed(self, anchors: Array, local: Array) -> Array:
        alive, owners = anchors["alive"], np.unique(anchors["keyframe"])
        keyframes = anchors["keyframe"].repeat(alive.sum(axis=1))
        return moved_splats(local[alive], keyframes, owners, self._poses.stack(owners.tolist()))


def gradients(
    renderer: Renderer, splats: Array, fixed: Array, target: Target, weights: LossWeights
) -> tuple[StepResult, Array]:
    """Of the loss, summed over the pixels, by each of `splats`.

    The fused step is much faster than a loss in torch. From zero, its first moments are the
    gradient times the value in their last column.
    """
    count = len(splats) + len(fixed)
    params, moments = renderer.allocate((count, ROW)), renderer.allocate((count, 2 * ROW))
    params[: len(splats), :PARAMETERS], params[len(splats) :] = splats, fixed
    rows = np.arange(count, dtype=np.int32)
    result = renderer.step(params, rows, target, weights, _STILL, moments, options=TRAINING)
    first = moments[: len(splats), :ROW]
    return result, first[:, :PARAMETERS] / np.maximum(first[:, -1:], 1e-6)


def _adam_step(anchors: Array, gradient: Array, boost: float) -> None:
    """Only the anchors that were drawn take it, so each counts its own steps."""
    drawn = np.asarray(gradient.any(axis=1), np.float32)[:, None]
    anchors["steps"] += drawn[:, 0]
    steps = np.maximum(anchors["steps"], 1)[:, None]
    first, second = anchors["moments"][:, 0], anchors["moments"][:, 1]
    first += (1 - _BETA1) * drawn * (gradient - first)
    second += (1 - _BETA2) * drawn * (gradient**2 - second)
    pace = boost * drawn * np.sqrt(1 - _BETA2**steps) / (1 - _BETA1**steps)
    pace /= 1 + _DECAY * np.minimum(steps, 100)
    anchors["learnt"] -= _RATES * pace * first / (np.sqrt(second) + 1e-6)
    pulls = np.abs(first[:, FEATURES:]).reshape(-1, SLOTS, 3) @ np.ones(3, np.float32)
    anchors["pull"] += drawn * (pulls - anchors["pull"]) / steps
