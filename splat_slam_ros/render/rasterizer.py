"""The rasterizer on NumPy arrays."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import GpuMemoryError
from splat_slam_ros.render.layout import ROW
from splat_slam_ros.render.options import EXACT, DrawOptions, LossWeights, Optimizer
from splat_slam_ros.render.photo import NO_FINISH, Finish, Hits, Layer

_log = logging.getLogger(__name__)
_Method = TypeVar("_Method", bound=Callable[..., Any])

# More threads than this gain little at the image sizes that SLAM uses.
_MAX_THREADS = 8

cuda: Any = getattr(_native, "cuda", None)  # None in a build without nvcc


@dataclass(frozen=True, eq=False)
class Rendering:
    """All float32. `color` and `normal` fade with opacity; depth is 0 where nothing is drawn."""

    color: Array  # (H, W, 3) RGB over black
    depth: Array  # (H, W) metres along z: the weighted mean of the ray's intersections
    normal: Array  # (H, W, 3) in the camera's frame
    opacity: Array  # (H, W)
    contribution: Array  # (N,) how many pixels each splat draws (2DGS-SLAM, equation 21)
    median_depth: Array | None = None  # (H, W) where opacity reaches a half
    distortion: Array | None = None  # (H, W) the sum over pairs of w_i w_j (z_i - z_j)^2


@dataclass(frozen=True, eq=False)
class Target:
    """What the splats should look like from a pose."""

    camera: Camera
    map_from_camera: Pose
    color: Array  # (H, W, 3) uint8
    depth: Array  # (H, W) float32; 0 where there is none
    valid: Array  # (H, W) bool
    gain: float = 1.0  # image = gain * rendered colour + offset
    offset: float = 0.0
    normal: Array | None = None  # (H, W, 3) float32 in the camera's frame; 0 where there is none


@dataclass(frozen=True, eq=False)
class StepResult:
    """As it stood before the step. The loss and its gradients are means over the valid pixels."""

    loss: float
    squared_color_error: float
    pose_gradient: Array  # (6,) of the twist in map_from_camera @ exp(twist)
    exposure_gradient: Array  # (2,) gain, offset
    contribution: Array  # (N,)


def _or_on_cpu(method: _Method) -> _Method:
    """A call that finds the GPU full has changed nothing, and the CPU can read all its arrays."""

    @wraps(method)
    def attempt(renderer: "Rasterizer", *arguments: Any, **options: Any) -> Any:
        try:
            return method(renderer, *arguments, **options)
        except GpuMemoryError as error:
            renderer._leave_gpu(error)
        return method(renderer, *arguments, **options)

    return cast(_Method, attempt)


class Rasterizer:
    """Holds a back end's buffers and threads, so only one thread at a time may use it.

    `params` is a pool of splats (M, ROW) float32, and `rows` (N,) int32 lists those to draw.
    Cameras are taken as pinholes. On the CPU, results do not depend on the number of threads.
    """

    def __init__(self, threads: int | None = None, instruction_set: str | None = None) -> None:
        self.instruction_set = instruction_set or _native.instruction_sets()[0]
        self._threads = threads or min(len(os.sched_getaffinity(0)), _MAX_THREADS)
        self._may_leave_gpu = False
        self._use_cpu()

    def _use_cpu(self) -> None:
        self.native = _native.CpuRasterizer(self.instruction_set, self._threads)
        self.backend = "cpu"
        self.gpu: int | None = None

    def use_gpu(self, gpu: int) -> None:
        """Changes to the `cuda` back end, without the start-up check."""
        self.native = cuda.rasterizer(gpu)
        self.backend, self.gpu = "cuda", gpu

    def _leave_gpu(self, error: GpuMemoryError) -> None:
        if not self._may_leave_gpu:
            raise error
        _log.warning("%s The CPU takes over.", error)
        self._use_cpu()

    @_or_on_cpu
    def resident(self, image: Array) -> Array:
        """The same values where this back end reads them in place, for use in many steps."""
        if self.gpu is None:
            return image
        kept: Array = cuda.resident_bytes(image.nbytes, self.gpu).view(image.dtype)
        kept[:] = image.ravel()
        return kept.reshape(image.shape)

    @_or_on_cpu
    def allocate(self, shape: tuple[int, ...]) -> Array:
        """float32 zeros where this back end reads them fastest: on the GPU, or on a cache line."""
        size = int(np.prod(shape))
        if self.gpu is not None:
            zeros: Array = cuda.resident_bytes(4 * size, self.gpu)
            return zeros.view(np.float32).reshape(shape)
        padded = np.zeros(size + ROW, np.float32)
        start = -padded.ctypes.data // padded.itemsize % ROW
        return padded[start : start + size].reshape(shape)

    @_or_on_cpu
    def render(
        self,
        params: Array,
        rows: Array,
        camera: Camera,
        map_from_camera: Pose,
        *,
        detail: bool = False,
        options: DrawOptions = EXACT,
        ticket: int = 0,
    ) -> Rendering:
        """`detail` adds median depth and distortion.

        If the next call is `backward` with the same `ticket`, which is not 0 and is never used for
        other values, it need not render again.
        """
        size = (camera.height, camera.width)
        rendering = Rendering(
            color=np.empty((*size, 3), np.float32),
            depth=np.empty(size, np.float32),
            normal=np.empty((*size, 3), np.float32),
            opacity=np.empty(size, np.float32),
            contribution=np.empty(len(rows), np.float32),
            median_depth=np.empty(size, np.float32) if detail else None,
            distortion=np.empty(size, np.float32) if detail else None,
        )
        view = viewpoint(camera, map_from_camera, options)
        self.native.render(
            params, _indices(rows), view, _images(rendering), rendering.contribution, ticket
        )
        return rendering

    @_or_on_cpu
    def backward(
        self,
        params: Array,
        rows: Array,
        camera: Camera,
        map_from_camera: Pose,
        gradients: Rendering,
        *,
        options: DrawOptions = EXACT,
        ticket: int = 0,
    ) -> tuple[Array, Array]:
        """From the images' gradients to those of the rows (N, ROW) and the pose's twist (6,)."""
        by_row = np.empty((len(rows), ROW), np.float32)
        view = viewpoint(camera, map_from_camera, options)
        by_twist = self.native.backward(
            params, _indices(rows), view, _images(gradients), by_row, ticket
        )
        return by_row, np.array(by_twist)

    @_or_on_cpu
    def step(
        self,
        params: Array,
        rows: Array,
        target: Target,
        weights: LossWeights,
        optimizer: Optimizer | None = None,
        moments: Array | None = None,
        *,
        options: DrawOptions = EXACT,
    ) -> StepResult:
        """Forward, loss and backward in one native call.

        With an optimiser and its `moments` (M, 2 * ROW), the splats that were drawn also take an
        Adam step in place. No row may then be listed twice.
        """
        view = viewpoint(target.camera, target.map_from_camera, options)
        wanted = _native.Target(
            target.color, target.depth, target.valid, target.normal, target.gain, target.offset
        )
        contribution = np.empty(len(rows), np.float32)
        loss, squared_error, pixels, by_gain, by_offset, by_twist = self.native.step(
            params, _indices(rows), view, wanted, weights, optimizer, moments, contribution
        )
        pixels = max(pixels, 1.0)
        return StepResult(
            loss / pixels,
            squared_error / (3 * pixels),
            np.array(by_twist) / pixels,
            np.array([by_gain, by_offset]) / pixels,
            contribution,
        )

    @_or_on_cpu
    def paint(
        self,
        color: Array,
        hits: Hits,
        layers: list[Layer],
        vignetting: Sequence[float] = (0, 0, 0),
        finish: Finish = NO_FINISH,
    ) -> tuple[Array, Array]:
        """`color` (H, W, 3) with the photos over it, and how much of each pixel is then covered.

        A channel grows by `vignetting` times how much farther off the axis the photo saw it, as
        the square of the tangent.
        """
        painted, cover = np.empty(color.shape, np.float32), np.empty(color.shape[:2], np.float32)
        images = hits.rays, hits.depth, hits.normal, color, finish.opacity
        self.native.paint(layers, vignetting, finish, *images, painted, cover)
        return painted, cover


def _indices(rows: Array) -> Array:
    """The bindings would cast a mask, a fraction or a huge number to some valid row."""
    if rows.dtype.kind not in "iu":
        raise TypeError(f"Rows are integers, not {rows.dtype}.")
    return rows if rows.dtype == np.int32 else rows.astype(np.int64).clip(-1, 2**31 - 1)


def viewpoint(camera: Camera, map_from_camera: Pose, options: DrawOptions) -> object:
    return _native.Viewpoint(camera, se3.inverse(np.asarray(map_from_camera, np.float64)), options)


def _images(images: Rendering) -> object:
    return _native.Images(
        images.color,
        images.depth,
        images.normal,
        images.opacity,
        images.median_depth,
        images.distortion,
    )
