"""Between a camera with distortion and the pinhole that covers its field of view."""

from functools import lru_cache

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import MAX_IMAGE_SIDE, Camera

# A very wide lens would need a huge pinhole image; this share is added on each side at most.
_MOST_GROWTH = 0.25
# Distortion is smooth, so it is inverted on a grid of this many pixels and interpolated.
_GRID_STEP = 4


@lru_cache(maxsize=4)
def covering_pinhole(camera: Camera) -> Camera:
    """With the same focal length, and just large enough to see all that the camera sees."""
    if not camera.distortion:
        return camera
    size = np.array([camera.width, camera.height])
    along = np.linspace(0, 1, 33)[:, None]
    sides = [along * (1, 0), along * (0, 1), along * (1, 0) + (0, 1), along * (0, 1) + (1, 0)]
    border = _undistorted(np.concatenate(sides) * (size - 1), camera)
    room = np.minimum(_MOST_GROWTH * size, (MAX_IMAGE_SIDE - size) // 2 - 1)
    low = np.floor(np.clip(border.min(axis=0), -room, size / 4))
    high = np.ceil(np.clip(border.max(axis=0), 3 * size / 4, size - 1 + room))
    width, height = high - low + 1
    return Camera(width, height, camera.fx, camera.fy, camera.cx - low[0], camera.cy - low[1])


def source_pixels(pinhole: Camera, camera: Camera) -> Array:
    """(H, W, 2) float32: where each of the pinhole's pixels lies in the camera's image."""
    sources, _ = cv2.initUndistortRectifyMap(
        camera.matrix,
        np.array(camera.distortion or [0.0] * 4),
        None,
        pinhole.matrix,
        (pinhole.width, pinhole.height),
        cv2.CV_32FC2,
    )
    return sources


def distort(image: Array, camera: Camera, nearest: bool = False) -> Array:
    """An image of `covering_pinhole(camera)` as the camera itself would have taken it."""
    if not camera.distortion:
        return image
    interpolation = cv2.INTER_NEAREST if nearest else cv2.INTER_LINEAR
    sources = _pinhole_pixels(camera)
    return cv2.remap(image, sources, None, interpolation, borderMode=cv2.BORDER_REPLICATE)


@lru_cache(maxsize=2)
def _pinhole_pixels(camera: Camera) -> Array:
    # The grid reaches one cell past the image, so that nothing is extrapolated.
    across, down = (
        (np.arange(-1, side // _GRID_STEP + 2) + 0.5) * _GRID_STEP - 0.5
        for side in (camera.width, camera.height)
    )
    grid = np.stack(np.meshgrid(across, down), axis=-1)
    pinhole = covering_pinhole(camera)
    shift = (pinhole.cx - camera.cx, pinhole.cy - camera.cy)
    coarse = (_undistorted(grid.reshape(-1, 2), camera) + shift).reshape(grid.shape)
    fine = cv2.resize(coarse.astype(np.float32), None, fx=_GRID_STEP, fy=_GRID_STEP)
    return np.ascontiguousarray(fine[_GRID_STEP:, _GRID_STEP:][: camera.height, : camera.width])


def _undistorted(pixels: Array, camera: Camera) -> Array:
    matrix = camera.matrix
    flat = cv2.undistortPoints(pixels[:, None], matrix, np.array(camera.distortion), P=matrix)
    return np.nan_to_num(flat[:, 0])
