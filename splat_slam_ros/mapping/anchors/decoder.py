"""The small networks that turn an anchor, as one camera sees it, into splats (equation 2)."""

import numpy as np
import torch
from torch import Tensor, nn

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.mapping.anchors.table import (
    COLORS_AT,
    FEATURES,
    GLOSS_AT,
    ROTATION_AT,
    SCALES_AT,
    SLOTS,
)

_HIDDEN = 32
_FIRST_LOGIT = 2.5
# How far a unit of each network's output moves rotation, scale, opacity and colour.
_REACH = (0.3, 1.0, 4.0, 0.1)


class Decoder(nn.Module):
    """Each network adds to what the feature says outright, so a new anchor is right at once."""

    def __init__(self) -> None:
        super().__init__()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            self.networks = nn.ModuleList(_network(SLOTS * width) for width in (4, 2, 1, 3))

    def forward(self, learnt: Tensor, centres: Tensor, sides: Tensor, eyes: Tensor) -> Tensor:
        """(N, SLOTS, PARAMETERS), in the frame that `centres` and `eyes` (N, 3) are in."""
        features, sides = learnt[:, :FEATURES], sides[:, None, None]
        sights = centres - eyes
        distances = sights.norm(dim=1, keepdim=True).clamp(min=1e-3)
        inputs = torch.cat([features, sights / distances, distances.log()], dim=1)
        rotation, scale, opacity, color = (
            reach * network(inputs).unflatten(1, (SLOTS, -1))
            for reach, network in zip(_REACH, self.networks, strict=True)
        )
        # The keyframe that made the anchor is at the origin.
        aside = sights / distances - nn.functional.normalize(centres, dim=1)
        gloss = (features[:, GLOSS_AT] * aside[:, :2]).sum(dim=1)[:, None, None]
        columns = [
            centres[:, None] + learnt[:, FEATURES:].unflatten(1, (SLOTS, 3)) * sides,
            features[:, None, ROTATION_AT] + rotation,
            (features[:, None, SCALES_AT] + scale).clamp(max=0.5) + sides.log(),
            (_FIRST_LOGIT + opacity).clamp(-8, 8),
            features[:, COLORS_AT].unflatten(1, (SLOTS, 3)) + gloss + color,
        ]
        return torch.cat(columns, dim=2)

    def to_bytes(self) -> bytes:
        weights = nn.utils.parameters_to_vector(self.parameters())
        return bytes(weights.detach().numpy().astype("<f4").tobytes())

    def load_bytes(self, data: bytes) -> None:
        if len(data) != len(self.to_bytes()):
            raise InputError("The anchors' decoder is not of this release's size.")
        weights = torch.from_numpy(np.frombuffer(data, "<f4").astype(np.float32))
        nn.utils.vector_to_parameters(weights, self.parameters())


def _network(outputs: int) -> nn.Module:
    last = nn.Linear(_HIDDEN, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(FEATURES + 4, _HIDDEN), nn.ReLU(), last)
