"""A depth image as a few thousand rays."""

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.sensors.rays import Rays
from splat_slam_ros.sensors.view import body_mask
from splat_slam_ros.settings.input import InputSettings

# About this many columns of depth are used. It is denoised at twice that.
_COLUMNS = 160
# A pixel whose depth differs by this share from both its neighbours floats between two surfaces.
_EDGE = 0.05


class DepthRaySampler:
    def __init__(self, settings: InputSettings, row_step: int = 1) -> None:
        self._settings = settings
        self._row_step = row_step
        self._camera: Camera | None = None
        self._directions = np.zeros((3, 0), np.float32)
        self._usable = np.zeros(0, bool)

    def __call__(self, frame: Frame) -> Rays:
        """In the axes of the camera's optical frame."""
        if frame.camera != self._camera:
            self._prepare(frame.camera)
        stride, step = _strides(frame.camera)
        depth = frame.depth[::stride, ::stride].copy()
        depth[~np.isfinite(depth)] = 0
        depth = cv2.medianBlur(depth, 3)[:: step * self._row_step]
        usable = self._usable & ~_floating(depth)[:, ::step].ravel()
        depth = depth[:, ::step].ravel()
        near, far = max(self._settings.min_depth, 1e-3), self._settings.max_depth
        points = self._directions * np.minimum(depth, far)
        return Rays(
            np.zeros(3),
            points.compress(usable & (depth >= near) & (depth <= far), axis=1),
            points.compress(usable & (depth > far), axis=1),
            self._directions.compress(usable & (depth <= 0), axis=1),
        )

    def _prepare(self, camera: Camera) -> None:
        stride, step = _strides(camera)
        used = np.s_[:: stride * step * self._row_step, :: stride * step]
        rows, columns = np.indices((camera.height, camera.width), np.float32)
        pixels = np.stack([columns[used], rows[used]], axis=-1).reshape(-1, 1, 2)
        flat = cv2.undistortPoints(pixels, camera.matrix, np.array(camera.distortion or [0.0] * 4))
        self._directions = np.vstack([flat.reshape(-1, 2).T, np.ones(len(pixels), np.float32)])
        self._usable = body_mask(self._settings, camera)[used].ravel()
        self._camera = camera


def _strides(camera: Camera) -> tuple[int, int]:
    """Before denoising, and after."""
    stride = max(1, round(camera.width / (2 * _COLUMNS)))
    return stride, max(1, round(camera.width / stride / _COLUMNS))


def _floating(depth: Array) -> Array:
    jump = np.abs(np.diff(depth, axis=1))
    floating = np.zeros(depth.shape, bool)
    floating[:, 1:-1] = np.minimum(jump[:, :-1], jump[:, 1:]) > _EDGE * depth[:, 1:-1]
    return floating
