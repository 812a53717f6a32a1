"""Splats and their images as torch tensors."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

from splat_slam_ros.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Splats:
    """N flat Gaussians. Each lies in the plane of its rotation's first two axes."""

    means: Tensor  # (N, 3) metres, in the map
    quats: Tensor  # (N, 4) wxyz, of any length
    scales: Tensor  # (N, 2) standard deviations in metres, positive
    opacities: Tensor  # (N,) from 0 to 1
    colors: Tensor  # (N, 3) RGB

    def __post_init__(self) -> None:
        count = len(self.means)
        shapes = [(count, 3), (count, 4), (count, 2), (count,), (count, 3)]
        for field, shape in zip(fields(self), shapes, strict=True):
            value = getattr(self, field.name)
            if not isinstance(value, torch.Tensor) or value.shape != shape:
                found = f"{type(value).__name__} of shape {tuple(getattr(value, 'shape', ()))}"
                raise InputError(f"Splats.{field.name} is a {found}; give a tensor of {shape}.")

    def __len__(self) -> int:
        return len(self.means)


@dataclass(frozen=True, eq=False)
class Raster:
    """The fields of `Rendering`, as tensors. All but `contribution` carry gradients."""

    color: Tensor
    depth: Tensor
    normal: Tensor
    opacity: Tensor
    median_depth: Tensor
    distortion: Tensor
    contribution: Tensor
