"""The native rasterizer as a differentiable torch function."""

import itertools
import logging
import threading
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.render.packing import field_gradients, packed
from splat_slam_ros.render.renderer import Renderer, gpu_problem
from splat_slam_ros.render.splats import Raster, Splats
from splat_slam_ros.render.tensors import backward_tensors, render_tensors

_log = logging.getLogger(__name__)
_per_thread = threading.local()
_tickets = itertools.count(1)


class _Rasterize(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        map_from_camera: Tensor,
        camera: Camera,
        renderer: Renderer | None,
        *fields: Tensor,
    ) -> tuple[Tensor, ...]:
        params = packed(fields)
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*fields)
        ctx.params, ctx.camera, ctx.renderer = params, camera, renderer
        ctx.pose = map_from_camera.detach().to("cpu", torch.float64, copy=True).numpy()
        ctx.pose_type = (map_from_camera.device, map_from_camera.dtype)
        if not np.isfinite(ctx.pose).all():
            raise InputError("map_from_camera holds NaN or infinity; give a finite pose.")
        ctx.ticket = next(_tickets) if any(ctx.needs_input_grad) else 0
        renderer = renderer or _own_renderer(params)
        drawn = render_tensors(renderer, params, camera, ctx.pose, ctx.ticket)
        dtype = reduce(torch.promote_types, (field.dtype for field in fields))
        outputs = [tensor.to(params.device, dtype) for tensor in drawn]
        ctx.mark_non_differentiable(outputs[-1])
        return tuple(outputs)

    @staticmethod
    def backward(ctx: Any, *by_output: Tensor | None) -> tuple[Tensor | None, ...]:
        params = ctx.params
        renderer, wants_pose = ctx.renderer or _own_renderer(params), ctx.needs_input_grad[0]
        by_row, by_twist = backward_tensors(
            renderer,
            params,
            ctx.camera,
            ctx.pose,
            by_output[:-1],
            by_pose=wants_pose,
            ticket=ctx.ticket,
        )
        by_pose = None
        if wants_pose:
            by_pose = torch.from_numpy(_matrix_gradient(ctx.pose, by_twist)).to(*ctx.pose_type)
        return by_pose, None, None, *field_gradients(ctx.saved_tensors, by_row)


def _matrix_gradient(pose: Pose, by_twist: Array) -> Array:
    """The gradient of a pose's entries, in the tangent space of SE(3)."""
    gradient = np.zeros((4, 4))
    gradient[:3, :3] = pose[:3, :3] @ se3.skew(by_twist[3:]) / 2
    gradient[:3, 3] = pose[:3, :3] @ by_twist[:3]
    return gradient


def _own_renderer(params: Tensor) -> Renderer:
    """On the tensor's GPU if the `cuda` back end works there, and otherwise on the CPU."""
    renderers: dict[str, Renderer] = vars(_per_thread)
    device = str(params.device)
    if device not in renderers:
        on_gpu = params.is_cuda and gpu_problem(params.device.index) is None
        renderer = Renderer("cpu")
        if on_gpu:
            renderer.use_gpu(params.device.index)
        elif params.is_cuda:
            problem = gpu_problem(params.device.index)
            _log.warning("Tensors on %s are drawn on the CPU: %s.", device, problem)
        renderers[device] = renderer
    return renderers[device]


def rasterize_with(
    renderer: Renderer | None, splats: Splats, camera: Camera, map_from_camera: Tensor | Pose
) -> Raster:
    pose = torch.as_tensor(map_from_camera)
    if pose.shape != (4, 4):
        raise InputError(f"map_from_camera has shape {tuple(pose.shape)}; give a 4x4 matrix.")
    fields = splats.means, splats.quats, splats.scales, splats.opacities, splats.colors
    return Raster(*_Rasterize.apply(pose, camera, renderer, *fields))


def rasterize(splats: Splats, camera: Camera, map_from_camera: Tensor | Pose) -> Raster:
    """Draws splats through a pinhole; the camera's distortion is not applied.

    Gradients reach every tensor of `splats`, and `map_from_camera` along SE(3).
    """
    return rasterize_with(None, splats, camera, map_from_camera)
