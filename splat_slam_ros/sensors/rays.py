"""What a frame measured, as a few thousand rays."""

from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera


@dataclass(frozen=True, eq=False)
class Rays:
    """Vectors from the sensor, as (3, N) float32 so that each coordinate is contiguous."""

    origin: Array  # (3,) the sensor, from the camera
    points: Array  # to what was measured
    beyond: Array  # to the end of the range, where something farther was measured
    blank: Array  # directions in which nothing was measured
    noise: float = 0.0  # a distance's standard deviation, divided by its square
    image: "RayImage | None" = None  # where they came from a camera; it is never rotated

    def rotated(self, rotation: Array) -> "Rays":
        turn = rotation.astype(np.float32)
        points, beyond, blank = turn @ self.points, turn @ self.beyond, turn @ self.blank
        return Rays(rotation @ self.origin, points, beyond, blank, self.noise, self.image)


@dataclass(frozen=True, eq=False)
class RayImage:
    """A camera's rays as a small image, in the axes of its optical frame."""

    camera: Camera
    directions: Array  # (3, H, W) with z = 1
    depth: Array  # (H, W), 0 where there is none
    usable: Array  # (H, W) bool; the other pixels say nothing
    color: Array  # (H, W, 3) uint8
    noise: float
    span: tuple[float, float]  # of the depth that is trusted
    row_step: int  # between the rows that become rays

    def rays(self) -> Rays:
        rows, (near, far) = np.s_[:: self.row_step], self.span
        depth, usable = self.depth[rows].ravel(), self.usable[rows].ravel()
        directions = self.directions[:, rows].reshape(3, -1)
        points = directions * np.minimum(depth, far)
        return Rays(
            np.zeros(3),
            points.compress(usable & (depth >= near) & (depth <= far), axis=1),
            points.compress(usable & (depth > far), axis=1),
            directions.compress(usable & (depth <= 0), axis=1),
            self.noise,
            self,
        )

    def without(self, pixels: Array) -> "RayImage":
        return replace(self, usable=self.usable & ~pixels)

    def pixels_of(self, points: Array) -> tuple[Array, Array, Array]:
        """The column and row of points (3, ...), and whether each is in the image."""
        camera, depth = self.camera, np.maximum(points[2], 1e-6)
        x, y = points[0] / depth, points[1] / depth
        # A lens's polynomial folds back outside its field of view.
        inside = points[2] > 1e-6
        for axis, seen in zip((x, y), self.directions[:2], strict=True):
            inside &= (axis >= seen.min()) & (axis <= seen.max())
        x, y = _distorted(x * inside, y * inside, camera.distortion)
        column, row = x * camera.fx + camera.cx, y * camera.fy + camera.cy
        inside &= (column > -0.5) & (column < camera.width - 0.5)
        inside &= (row > -0.5) & (row < camera.height - 0.5)
        return (column * inside).astype(np.float32), (row * inside).astype(np.float32), inside


def _distorted(x: Array, y: Array, coefficients: tuple[float, ...]) -> tuple[Array, Array]:
    """cv2.projectPoints also finds its derivatives, which takes twenty times as long."""
    if not coefficients:
        return x, y
    k1, k2, p1, p2, k3, k4, k5, k6 = (*coefficients, 0, 0, 0, 0)[:8]
    r = x * x + y * y
    scale = (1 + r * (k1 + r * (k2 + r * k3))) / (1 + r * (k4 + r * (k5 + r * k6)))
    return (
        x * scale + 2 * p1 * x * y + p2 * (r + 2 * x * x),
        y * scale + 2 * p2 * x * y + p1 * (r + 2 * y * y),
    )
