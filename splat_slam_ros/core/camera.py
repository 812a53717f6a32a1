"""The camera model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError

MAX_IMAGE_SIDE = 8192


@dataclass(frozen=True)
class Camera:
    """A pinhole camera. As in OpenCV and ROS, the first pixel's centre is at (0, 0).

    `distortion` holds OpenCV's coefficients (k1, k2, p1, p2[, k3[, k4, k5, k6]]), or nothing.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        # Plain Python numbers keep a camera hashable and ready for JSON.
        for name in ("width", "height"):
            object.__setattr__(self, name, int(getattr(self, name)))
        for name in ("fx", "fy", "cx", "cy"):
            object.__setattr__(self, name, float(getattr(self, name)))
        distortion = tuple(float(value) for value in self.distortion)
        object.__setattr__(self, "distortion", distortion if any(distortion) else ())
        self._check()

    def _check(self) -> None:
        if not (0 < self.width <= MAX_IMAGE_SIDE and 0 < self.height <= MAX_IMAGE_SIDE):
            raise InputError(
                f"The image size is {self.width}x{self.height}; "
                f"each side must be between 1 and {MAX_IMAGE_SIDE} pixels."
            )
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *self.distortion))):
            raise InputError("The camera's intrinsics are not all finite; calibrate the camera.")
        if self.fx <= 0 or self.fy <= 0:
            raise InputError(
                f"The focal length is fx={self.fx:g}, fy={self.fy:g}; both must be positive, "
                "in pixels. Calibrate the camera, or give --intrinsics fx,fy,cx,cy."
            )
        if len(self.distortion) not in (0, 4, 5, 8):
            raise InputError(
                f"The camera has {len(self.distortion)} distortion coefficients; give 4, 5 or 8, "
                "in OpenCV's order (k1, k2, p1, p2, k3, k4, k5, k6)."
            )

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    def resized(self, width: int, height: int) -> "Camera":
        """The same field of view at another image size."""
        across, down = width / self.width, height / self.height
        return replace(
            self,
            width=width,
            height=height,
            fx=self.fx * across,
            fy=self.fy * down,
            cx=(self.cx + 0.5) * across - 0.5,
            cy=(self.cy + 0.5) * down - 0.5,
        )
