"""A frame as the workers use it: undistorted, at a working size, with only trusted pixels."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame, Scan
from splat_slam_ros.core.lens import covering_pinhole, source_pixels
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.settings.input import InputSettings

WORKING_PIXELS, THUMBNAIL_PIXELS = 320 * 240, 80 * 60
# Where a render is less opaque than this, the map does not cover the pixel.
SOLID_OPACITY = 0.8
_MIN_SIDE = 16


@dataclass(frozen=True, eq=False)
class View:
    camera: Camera  # a pinhole
    color: Array  # (H, W, 3) uint8 RGB
    depth: Array  # (H, W) float32; 0 where there is none
    valid: Array  # (H, W) bool; False outside the lens's image, on the robot, and on what moves
    # With a LiDAR, `depth` is filled in between its beams, and `measured` marks their pixels.
    scan: Scan | None = None
    measured: Array | None = None

    @property
    def measured_depth(self) -> Array:
        return self.depth if self.measured is None else self.depth * self.measured


class ViewMaker(ABC):
    """Makes views of about `pixels` pixels at most, or of the input's size for None."""

    def __init__(self, settings: InputSettings, pixels: int | None = WORKING_PIXELS) -> None:
        self._settings, self._pixels = settings, pixels
        self._warps: dict[int, _Warp] = {}  # by camera index

    @abstractmethod
    def __call__(self, frame: Frame, velocity: Array | None = None, readout: float = 0.0) -> View:
        """With the camera's twist for each second, all pixels are brought to the frame's stamp.

        `readout` is the seconds from the image's first row to its last.
        """

    def _warp_of(self, frame: Frame) -> "_Warp":
        camera, index = frame.camera, frame.camera_index
        if index not in self._warps or self._warps[index].camera != camera:
            usable = body_mask(self._settings, camera, index)
            self._warps[index] = _Warp(camera, self._pixels, usable)
        return self._warps[index]


class _Warp:
    """What is the same for all frames of one camera."""

    def __init__(self, camera: Camera, pixels: int | None, usable: Array) -> None:
        if min(camera.width, camera.height) < _MIN_SIDE:
            raise InputError(
                f"The images are {camera.width}x{camera.height}; "
                f"each side needs at least {_MIN_SIDE} pixels."
            )
        scale = min(1.0, math.sqrt(pixels / (camera.width * camera.height))) if pixels else 1.0
        size = (
            max(round(scale * camera.width), _MIN_SIDE),
            max(round(scale * camera.height), _MIN_SIDE),
        )
        self.camera = camera
        self.pinhole = covering_pinhole(camera).resized(*size)
        # Interpolation alone halves an image with little aliasing, far faster than averaging.
        self._sizes = [(camera.width, camera.height)]
        if size[0] * size[1] <= THUMBNAIL_PIXELS * 1.1:
            # A thumbnail only starts an alignment, so it need not average every pixel.
            self._sizes.append((min(2 * size[0], camera.width), min(2 * size[1], camera.height)))
        while self._sizes[-1][0] > 2 * size[0]:
            self._sizes.append((self._sizes[-1][0] // 2, self._sizes[-1][1] // 2))
        self._color_sources: tuple[Array, Array] | None = None
        if camera.distortion:
            sources = source_pixels(self.pinhole, camera.resized(*self._sizes[-1]))
            self._color_sources = cv2.convertMaps(sources, None, cv2.CV_16SC2)
        sources = source_pixels(self.pinhole, camera)
        self.valid = cv2.remap(usable.view(np.uint8), sources, None, cv2.INTER_NEAREST) > 0
        sources[~self.valid] = -1e6
        self.depth_sources = np.ascontiguousarray(np.moveaxis(sources, 2, 0))

    def valid_in(self, frame: Frame) -> Array:
        """`valid`, without the pixels that the frame ignores."""
        if frame.ignored is None:
            return self.valid
        ignored = frame.ignored.astype(np.uint8)
        return self.valid & (cv2.remap(ignored, *self.depth_sources, cv2.INTER_NEAREST) == 0)

    def shrunk(self, image: Array) -> Array:
        """To at most twice the view's size, from which interpolation hardly aliases."""
        for size in self._sizes[1:]:
            image = cv2.resize(image, size)
        return image

    def color(self, image: Array) -> Array:
        image, maps = self.shrunk(image), self._color_sources
        if maps is None:
            return cv2.resize(image, self.valid.shape[::-1])
        return cv2.remap(image, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def body_mask(settings: InputSettings, camera: Camera, camera_index: int = 0) -> Array:
    """(H, W) bool on the camera's own pixels: False where it sees the robot."""
    if not settings.mask or camera_index:  # the mask is painted for the first camera
        return np.ones((camera.height, camera.width), bool)
    path = Path(settings.mask).expanduser()
    try:
        mask = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE)
    except (OSError, cv2.error):
        mask = None
    if mask is None:
        raise InputError(f"input.mask is {path}, which is not an image that can be read.")
    if abs(mask.shape[1] * camera.height / (mask.shape[0] * camera.width) - 1) > 0.02:
        raise InputError(
            f"input.mask is {mask.shape[1]}x{mask.shape[0]}, which is not the shape of the "
            f"camera's {camera.width}x{camera.height} images; paint it on one of them."
        )
    if not mask.any():
        raise InputError("input.mask is all black; paint white where the camera sees the world.")
    size = camera.width, camera.height
    return cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST) > mask.max() // 2


def halved(view: View) -> View:
    size = view.camera.width // 2, view.camera.height // 2
    color, depth, share, valid = (
        cv2.resize(image, size, interpolation=cv2.INTER_AREA)
        for image in (view.color, view.depth, np.float32(view.depth > 0), np.float32(view.valid))
    )
    return View(view.camera.resized(*size), color, depth * (share > 0.99), valid > 0.99)


def view_from_rendering(camera: Camera, rendering: Rendering, solid: float = SOLID_OPACITY) -> View:
    """Valid where the render is solid and its normal faces the camera (2DGS-SLAM, equation 17)."""
    facing = cv2.transform(rendering.normal * pixel_rays(camera), np.ones((1, 3)))
    valid = (rendering.opacity > solid) & (facing < 0)
    color = cv2.convertScaleAbs(rendering.color, alpha=255)
    return View(camera, color, rendering.depth * valid, valid)
