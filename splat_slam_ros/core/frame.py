"""One moment of input."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep of a LiDAR."""

    points: Array  # (N, 3) float32, in the LiDAR's frame
    camera_from_lidar: Pose
    times: Array | None = None  # (N,) float32, seconds after the frame's stamp


@dataclass(frozen=True, eq=False)
class Frame:
    """A colour image and the depth registered to it, both as `camera` sees them."""

    stamp_ns: int
    color: Array  # (H, W, 3) uint8 RGB
    depth: Array  # (H, W) float32 metres along z; 0 or NaN where there is none
    camera: Camera
    _: KW_ONLY
    depth_stamp_ns: int | None = None  # where depth was taken at another time than colour
    scan: Scan | None = None  # with a LiDAR, `depth` holds the points that fall in the image
    camera_index: int = 0  # which camera of a rig took it, from 0 to 255
    # (H, W) bool: what moves, or rides with the camera. The tracker sets it on keyframes.
    ignored: Array | None = None

    def __post_init__(self) -> None:
        size = (self.camera.height, self.camera.width)
        if self.color.shape != (*size, 3) or self.color.dtype != np.uint8:
            raise InputError(
                f"Colour is {self.color.dtype} of shape {self.color.shape}; "
                f"this camera needs uint8 RGB of shape {(*size, 3)}."
            )
        if self.depth.shape != size or self.depth.dtype.kind != "f":
            raise InputError(
                f"Depth is {self.depth.dtype} of shape {self.depth.shape}; "
                f"this camera needs float32 metres of shape {size}."
            )
        if self.ignored is not None and (self.ignored.shape != size or self.ignored.dtype != bool):
            raise InputError(f"The mask of ignored pixels must be bool of shape {size}.")
        object.__setattr__(self, "stamp_ns", int(self.stamp_ns))
        object.__setattr__(self, "color", np.ascontiguousarray(self.color))
        object.__setattr__(self, "depth", np.ascontiguousarray(self.depth, np.float32))
