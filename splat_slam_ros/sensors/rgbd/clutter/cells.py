"""A view on a coarse grid, where comparing it with others costs next to nothing."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.sensors.view import THUMBNAIL_PIXELS, View

_NOTHING_NEAR = np.float32(1e6)
_STEEPEST = 1.5  # the tangent of the angle between a surface's normal and the camera's axis
_MAP_COLORS = Exposure()
# Two looks at one cell differ by less than this many grey levels, and this share of its own.
_BRIGHTNESS_NOISE, _SHADING = 4.0, 0.06


class Cells:
    def __init__(self, view: View, exposure: Exposure = _MAP_COLORS) -> None:
        full = view.camera
        step = max(1, round((view.depth.size / THUMBNAIL_PIXELS) ** 0.5))
        self.camera = full.resized(full.width // step, full.height // step)
        self._view, self._exposure = view, exposure
        self._nearest: dict[int, Array] = {}
        self._size = self.camera.width, self.camera.height
        self.depth = cv2.resize(view.depth, self._size, interpolation=cv2.INTER_NEAREST_EXACT)

    @cached_property
    def brightness(self) -> Array:
        """Grey levels at the map's exposure."""
        gray = cv2.cvtColor(self._view.color, cv2.COLOR_RGB2GRAY)
        gray = cv2.resize(gray, self._size, interpolation=cv2.INTER_AREA).astype(np.float32)
        return (gray - 255 * self._exposure.offset) / self._exposure.gain

    @cached_property
    def shade(self) -> Array:
        """Brightness without the fine detail, which looks different from every distance."""
        return cv2.blur(self.brightness, (3, 3))

    @cached_property
    def ranges(self) -> Array:
        """(H, W, 4): the least and greatest depth round each cell, and the same of brightness.

        An edge is never quite where a pose puts it. All are 0 where the cell has no depth.
        """
        extremes = [self.nearest(1), cv2.dilate(self.depth, square(3))]
        extremes += [each(self.shade, square(3)) for each in (cv2.erode, cv2.dilate)]
        return cv2.merge(extremes) * (self.depth > 0)[..., None]

    @cached_property
    def valid(self) -> Array:
        return stretched(self._view.valid, self.depth.shape)

    @cached_property
    def surfaces(self) -> tuple[int, Array]:
        """The count and labels, from 1, of those that face the camera. The floor seldom does."""
        steps = cv2.morphologyEx(self.depth, cv2.MORPH_GRADIENT, square(3))
        facing = steps < (2 * _STEEPEST / self.camera.fx) * self.depth
        return cv2.connectedComponents(facing.view(np.uint8), connectivity=4)

    def nearest(self, reach: int) -> Array:
        """The least depth within so many cells; 0 where the cell has none."""
        if reach not in self._nearest:
            depth = np.where(self.depth > 0, self.depth, _NOTHING_NEAR)
            self._nearest[reach] = cv2.erode(depth, square(2 * reach + 1)) * (self.depth > 0)
        return self._nearest[reach]

    def seen_from(self, camera: Camera, other_from_camera: Pose) -> "Sight":
        points = pixel_rays(self.camera) * self.depth[..., None]
        x, y, z = cv2.split(cv2.transform(points, camera.matrix @ other_from_camera[:3]))
        z = np.where((self.depth > 0) & (z > 0.01), z, np.float32(np.nan))
        return Sight(self, cv2.patchNaNs(x / z, -9), cv2.patchNaNs(y / z, -9), z)


@dataclass(frozen=True, eq=False)
class Sight:
    """Where each of the cells lies in another camera. Its results are on the cells' own grid."""

    cells: Cells
    x: Array
    y: Array
    depth: Array  # NaN where there is none

    @cached_property
    def tolerance(self) -> Array:
        """Two looks at one surface differ by less than this, in metres."""
        return 0.015 + self.depth * (0.015 + 0.01 * self.depth)

    def sample(self, image: Array) -> Array:
        """0 outside the other camera's image."""
        return cv2.remap(image, self.x, self.y, cv2.INTER_NEAREST)

    def sample_nearby(self, image: Array) -> Array:
        """Outside the other camera's image, what its border has."""
        return cv2.remap(image, self.x, self.y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)

    def in_front_of(self, other: Cells, reach: int = 1) -> Array:
        """What stands in space that the other saw empty, and so many cells round it too."""
        return np.asarray(self.sample(other.nearest(reach)) - self.depth > self.tolerance)

    def compared_with(self, other: Cells) -> tuple[Array, Array]:
        """Where the other could have seen each cell, and where it did, at this brightness."""
        nearest, farthest, darkest, brightest = cv2.split(self.sample(other.ranges))
        known, brightness = (
            (farthest > 0) & (self.depth - farthest < self.tolerance),
            self.cells.shade,
        )
        same = known & (nearest - self.depth < self.tolerance)
        slack = _BRIGHTNESS_NOISE + _SHADING * brightness
        return known, same & (np.maximum(darkest - brightness, brightness - brightest) < slack)


def square(side: int) -> Array:
    return np.ones((side, side), np.uint8)


def opened(mask: Array, side: int = 3) -> Array:
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, square(side)).view(bool)


def closed(mask: Array, side: int = 3) -> Array:
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_CLOSE, square(side)).view(bool)


def widened(mask: Array, cells: int = 1) -> Array:
    return cv2.dilate(mask.view(np.uint8), square(2 * cells + 1)).view(bool)


def share_around(mask: Array, side: int) -> Array:
    return cv2.boxFilter(mask.view(np.uint8), cv2.CV_32F, (side, side))


def stretched(mask: Array, shape: tuple[int, ...]) -> Array:
    """The same mask on another grid over the same image."""
    how = cv2.INTER_NEAREST_EXACT
    return cv2.resize(mask.view(np.uint8), (shape[1], shape[0]), interpolation=how).view(bool)
