"""The rasterizer's calls on torch tensors. Those on the renderer's GPU are used in place."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.render.options import EXACT
from splat_slam_ros.render.rasterizer import Rendering, viewpoint
from splat_slam_ros.render.renderer import Renderer

# With the shape of a pixel, in the order of `Raster` and of the native code.
_IMAGES: dict[str, tuple[int, ...]] = {
    "color": (3,),
    "depth": (),
    "normal": (3,),
    "opacity": (),
    "median_depth": (),
    "distortion": (),
}


def _dense(tensor: Tensor) -> Tensor:
    return tensor.detach().float().contiguous()


def _array(tensor: Tensor) -> Array:
    return _dense(tensor).cpu().numpy()


@contextmanager
def _on_callers_stream(renderer: Renderer, params: Tensor) -> Iterator[None]:
    if not params.is_cuda:
        yield
        return
    with torch.cuda.device(params.device):  # DLPack exports only from the current device
        renderer.native.use_stream(torch.cuda.current_stream().cuda_stream)
        yield


def render_tensors(
    renderer: Renderer, params: Tensor, camera: Camera, pose: Pose, ticket: int = 0
) -> list[Tensor]:
    """The fields of `Raster`, in float32."""
    if renderer.gpu is None:
        rows = np.arange(len(params), dtype=np.int32)
        drawn = renderer.render(_array(params), rows, camera, pose, detail=True, ticket=ticket)
        return [torch.from_numpy(getattr(drawn, name)) for name in (*_IMAGES, "contribution")]
    params = _dense(params)
    images = [params.new_empty(camera.height, camera.width, *pixel) for pixel in _IMAGES.values()]
    contribution = params.new_empty(len(params))
    with _on_callers_stream(renderer, params):
        renderer.native.render_tensors(params, viewpoint(camera, pose, EXACT), images, contribution)
    return [*images, contribution]


def backward_tensors(
    renderer: Renderer,
    params: Tensor,
    camera: Camera,
    pose: Pose,
    by_image: Sequence[Tensor | None],
    *,
    by_pose: bool,
    ticket: int = 0,
) -> tuple[Tensor, Array]:
    """The gradients of the rows and of the pose's twist. A GPU is waited for only for the second,
    which is empty there unless `by_pose` asks for it. An unused image's gradient is None."""
    shapes = [(camera.height, camera.width, *pixel) for pixel in _IMAGES.values()]
    if renderer.gpu is None:
        rows = np.arange(len(params), dtype=np.int32)
        images = {
            name: np.zeros(shape, np.float32) if image is None else _array(image)
            for name, shape, image in zip(_IMAGES, shapes, by_image, strict=True)
        }
        if all(image is None for image in by_image[-2:]):
            del images["median_depth"], images["distortion"]
        gradients = Rendering(contribution=np.empty(0, np.float32), **images)
        by_row, by_twist = renderer.backward(
            _array(params), rows, camera, pose, gradients, ticket=ticket
        )
        return torch.from_numpy(by_row), by_twist
    params = _dense(params)
    given = [
        params.new_zeros(shape) if image is None else _dense(image)
        for shape, image in zip(shapes, by_image, strict=True)
    ]
    out = torch.empty_like(params)
    with _on_callers_stream(renderer, params):
        view = viewpoint(camera, pose, EXACT)
        twist = renderer.native.backward_tensors(params, view, given, out, by_pose)
    return out, np.array(twist or ())
