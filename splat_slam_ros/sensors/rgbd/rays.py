"""A depth image as a few thousand rays."""

import math

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.sensors.rays import RayImage, Rays
from splat_slam_ros.sensors.view import body_mask
from splat_slam_ros.settings.input import InputSettings

# About this many columns of depth are used. It is denoised at twice that.
_COLUMNS = 160
# A pixel whose depth differs by this share from both its neighbours floats between two surfaces.
_EDGE = 0.05
# Stereo matching blurs its errors over a window. Samples this far apart are independent.
_NOISE_LAG = 5


class DepthRaySampler:
    def __init__(self, settings: InputSettings, row_step: int = 1) -> None:
        self._settings = settings
        self._row_step = row_step
        self._camera: Camera | None = None
        self._directions = np.zeros((3, 0, 0), np.float32)
        self._usable = np.zeros((0, 0), bool)

    def __call__(self, frame: Frame) -> Rays:
        """In the axes of the camera's optical frame."""
        if frame.camera != self._camera:
            self._prepare(frame.camera, frame.camera_index)
        stride, step = _strides(frame.camera)
        depth = frame.depth[::stride, ::stride].copy()
        depth[~(np.isfinite(depth) & (depth > 0))] = 0
        depth = cv2.medianBlur(depth, 3)[::step]
        usable = self._usable & ~_floating(depth)[:, ::step]
        if frame.ignored is not None:
            usable &= ~frame.ignored[:: stride * step, :: stride * step]
        depth = np.ascontiguousarray(depth[:, ::step])
        color = _every(frame.color, stride)
        color = _every(cv2.GaussianBlur(color, (3, 3), 0), step) if step > 1 else color
        span = max(self._settings.min_depth, 1e-3), self._settings.max_depth
        small, noise = _decimated(frame.camera, stride * step), _noise(depth)
        image = RayImage(small, self._directions, depth, usable, color, noise, span, self._row_step)
        return image.rays()

    def _prepare(self, camera: Camera, camera_index: int) -> None:
        stride, step = _strides(camera)
        used = np.s_[:: stride * step, :: stride * step]
        rows, columns = np.indices((camera.height, camera.width), np.float32)
        pixels = np.stack([columns[used], rows[used]], axis=-1).reshape(-1, 1, 2)
        flat = cv2.undistortPoints(pixels, camera.matrix, np.array(camera.distortion or [0.0] * 4))
        self._usable = body_mask(self._settings, camera, camera_index)[used]
        directions = np.vstack([flat.reshape(-1, 2).T, np.ones(len(pixels), np.float32)])
        self._directions = np.ascontiguousarray(directions).reshape(3, *self._usable.shape)
        self._camera = camera


def _every(image: Array, step: int) -> Array:
    """image[::step, ::step], which NumPy copies several times slower."""
    size = [math.ceil(side / step) for side in image.shape[1::-1]]
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(image, np.eye(2, 3) * step, size, flags=flags) if step > 1 else image


def _decimated(camera: Camera, step: int) -> Camera:
    width, height = (math.ceil(side / step) for side in (camera.width, camera.height))
    fx, fy, cx, cy = (value / step for value in (camera.fx, camera.fy, camera.cx, camera.cy))
    return Camera(width, height, fx, fy, cx, cy, camera.distortion)


def _noise(depth: Array) -> float:
    """Inverse depth is linear along a plane, so its second difference there is noise alone."""
    samples = depth[::_NOISE_LAG, ::2]
    inverse = 1 / np.where(samples > 0, samples, np.nan)
    bends = np.abs(np.diff(inverse, 2, axis=0))
    bends = bends[np.isfinite(bends)]
    if not len(bends):
        return 0.0
    # Edges make the large ones. A quarter of a normal distribution lies within 0.319 sigma.
    return float(np.partition(bends, len(bends) // 4)[len(bends) // 4]) / (0.319 * math.sqrt(6))


def _strides(camera: Camera) -> tuple[int, int]:
    """Before denoising, and after."""
    stride = max(1, round(camera.width / (2 * _COLUMNS)))
    return stride, max(1, round(camera.width / stride / _COLUMNS))


def _floating(depth: Array) -> Array:
    jump = np.abs(np.diff(depth, axis=1))
    floating = np.zeros(depth.shape, bool)
    floating[:, 1:-1] = np.minimum(jump[:, :-1], jump[:, 1:]) > _EDGE * depth[:, 1:-1]
    return floating
