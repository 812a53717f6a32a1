"""Between the tensors of `Splats` and the rasterizer's rows.

On the CPU this is done by NumPy. After each operation, torch's threads spin for some milliseconds
on the cores that the rasterizer is about to need.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from splat_slam_ros.core.arrays import whole_rows
from splat_slam_ros.render.layout import COLOR, LOG_SCALE, LOGIT_OPACITY, POSITION, ROTATION, ROW

_LEAST_SCALE, _OPACITIES = 1e-12, (1e-6, 1 - 1e-6)


def _values(tensor: Tensor) -> Any:
    tensor = tensor.detach().float()
    return tensor.numpy() if tensor.is_cpu else tensor


def packed(fields: Sequence[Tensor]) -> Tensor:
    """(N, ROW) float32, from the fields of `Splats` in their order."""
    means, quats, scales, opacities, colors = map(_values, fields)
    if fields[0].is_cpu:
        rows, log = np.zeros((len(means), ROW), np.float32), np.log
    else:
        rows, log = means.new_zeros(len(means), ROW), torch.log
    opacities = opacities.clip(*_OPACITIES)
    rows[:, LOGIT_OPACITY] = log(opacities / (1 - opacities))
    for columns, values in (
        (POSITION, means),
        (ROTATION, quats),
        (LOG_SCALE, log(scales.clip(min=_LEAST_SCALE))),
        (COLOR, colors),
    ):
        _whole(rows[:, columns])[:] = _whole(values)
    return torch.as_tensor(rows)


def _whole(table: Any) -> Any:
    if not isinstance(table, np.ndarray):
        return table
    return whole_rows(table if table.strides[1] == table.itemsize else np.ascontiguousarray(table))


def field_gradients(fields: Sequence[Tensor], by_row: Tensor) -> list[Tensor]:
    """From the gradients of the rows that `packed` made of these fields."""
    scales, opacities = _values(fields[2]), _values(fields[3])
    rows, held = _values(by_row.to(fields[0].device)), opacities.clip(*_OPACITIES)
    by_scale = (scales >= _LEAST_SCALE) / scales.clip(min=_LEAST_SCALE)
    for axis in range(2):
        by_scale[:, axis] *= rows[:, LOG_SCALE.start + axis]
    by_opacity = rows[:, LOGIT_OPACITY] * ((held == opacities) / (held * (1 - held)))
    gradients = rows[:, POSITION], rows[:, ROTATION], by_scale, by_opacity, rows[:, COLOR]
    return [torch.as_tensor(each).to(field) for each, field in zip(gradients, fields, strict=True)]
