"""Builds a frame whose depth is registered to its colour."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame, Scan
from splat_slam_ros.io.calibration import same_shape
from splat_slam_ros.io.recording import DamagedFrameError

_NEAREST_DEPTH = 0.01


@dataclass(frozen=True, eq=False)
class DepthSensor:
    """Where depth that is not registered to colour was seen from."""

    camera: Camera
    color_from_depth: Pose


def rgbd_frame(
    stamp_ns: int,
    color: Array,
    depth: Array,
    camera: Camera,
    *,
    depth_stamp_ns: int | None = None,
    sensor: DepthSensor | None = None,
    may_be_blind: bool = False,
) -> Frame:
    """A frame at the colour image's size. `depth` is in metres, with 0 for none."""
    if not (may_be_blind or depth[::32].any() or depth.any()):  # a few rows mostly settle it
        raise DamagedFrameError("no valid depth", "a depth image has only zeros, NaN or infinity.")
    height, width = depth.shape
    if sensor is not None and not _is_registered(sensor, camera):
        depth = _register(depth, sensor, camera)
    else:
        check_same_view((width, height), camera)
    if depth.shape != color.shape[:2]:
        # Any blending would invent surfaces between near and far.
        size = (camera.width, camera.height)
        depth = cv2.resize(depth, size, interpolation=cv2.INTER_NEAREST_EXACT)
    return Frame(stamp_ns, color, depth, camera, depth_stamp_ns=depth_stamp_ns)


def check_same_view(depth_size: tuple[int, int], camera: Camera) -> None:
    width, height = depth_size
    if not same_shape(depth_size, (camera.width, camera.height)):
        raise DamagedFrameError(
            "depth of another shape",
            f"Depth is {width}x{height} and colour {camera.width}x{camera.height}, so they do not "
            "show the same view. Record depth aligned to colour, or give the depth camera's "
            "camera_info and its transform.",
        )


def lidar_frame(stamp_ns: int, color: Array, scan: Scan, camera: Camera) -> Frame:
    """A frame whose depth holds the points of `scan` that fall in the image."""
    moved = _moved(scan.camera_from_lidar, *np.ascontiguousarray(scan.points.T))
    return Frame(stamp_ns, color, _nearest_depth(camera, *moved), camera, scan=scan)


def _moved(pose: Pose, x: Array, y: Array, z: Array) -> list[Array]:
    """Axis by axis, since a matrix product this long sets BLAS's threads spinning."""
    return [a * x + b * y + c * z + shift for a, b, c, shift in pose[:3].astype(np.float32)]


def _is_in_place(sensor: DepthSensor) -> bool:
    return np.allclose(sensor.color_from_depth, np.eye(4), atol=1e-5)


def _is_registered(sensor: DepthSensor, camera: Camera) -> bool:
    scaled = sensor.camera.resized(camera.width, camera.height)
    return (
        _is_in_place(sensor)
        and np.allclose(scaled.matrix, camera.matrix, atol=1.0)
        and same_shape((sensor.camera.width, sensor.camera.height), (camera.width, camera.height))
    )


def _register(depth: Array, sensor: DepthSensor, camera: Camera) -> Array:
    """Depth in the colour camera, on a grid no finer than its own, so that surfaces stay closed."""
    source = sensor.camera.resized(depth.shape[1], depth.shape[0])
    if _is_in_place(sensor) and not source.distortion and not camera.distortion:
        warp = (camera.matrix @ np.linalg.inv(source.matrix))[:2]
        return cv2.warpAffine(depth, warp, (camera.width, camera.height), flags=cv2.INTER_NEAREST)
    rays = _rays(source)
    seen = depth > 0
    along = depth[seen]
    x, y, z = _moved(sensor.color_from_depth, rays[0][seen] * along, rays[1][seen] * along, along)
    scale = min(1.0, source.fx / camera.fx)
    grid = camera.resized(max(1, round(camera.width * scale)), max(1, round(camera.height * scale)))
    return _close_cracks(_nearest_depth(grid, x, y, z))


@lru_cache(maxsize=2)
def _rays(camera: Camera) -> Array:
    """(2, H, W) float32: x and y of each pixel's ray at z = 1."""
    pixels = np.indices((camera.height, camera.width), np.float32)[::-1].reshape(2, -1)
    points = np.ascontiguousarray(pixels.T)[:, None]
    rays = cv2.undistortPoints(points, camera.matrix, np.array(camera.distortion or [0.0] * 4))
    return np.ascontiguousarray(rays.reshape(-1, 2).T).reshape(2, camera.height, camera.width)


def _nearest_depth(camera: Camera, x: Array, y: Array, z: Array) -> Array:
    """(H, W) float32: the nearest of the points that fall on each pixel, or 0."""
    with np.errstate(all="ignore"):
        x, y, visible = x / z, y / z, z > _NEAREST_DEPTH
        if camera.distortion:
            # Far outside the image the lens polynomial folds back into it.
            rays = _rays(camera.resized(16, 16))
            visible &= x * x + y * y < 1.3 * (rays * rays).sum(axis=0).max()
            x, y = _distort(x, y, camera.distortion)
        column, row = x * camera.fx + (camera.cx + 0.5), y * camera.fy + (camera.cy + 0.5)
        visible &= (column >= 0) & (column < camera.width) & (row >= 0) & (row < camera.height)
    pixel = row[visible].astype(np.intp) * camera.width + column[visible].astype(np.intp)
    depth = np.full(camera.height * camera.width, np.inf, np.float32)
    np.minimum.at(depth, pixel, z[visible].astype(np.float32, copy=False))
    depth[depth == np.inf] = 0
    return depth.reshape(camera.height, camera.width)


def _distort(x: Array, y: Array, distortion: tuple[float, ...]) -> tuple[Array, Array]:
    """OpenCV's lens model; its own `projectPoints` also works out Jacobians, and is far slower."""
    k1, k2, p1, p2, k3, k4, k5, k6 = distortion + (0.0,) * (8 - len(distortion))
    r2, xy = x * x + y * y, 2 * x * y
    radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    return (
        x * radial + p1 * xy + p2 * (r2 + 2 * x * x),
        y * radial + p2 * xy + p1 * (r2 + 2 * y * y),
    )


def _close_cracks(depth: Array) -> Array:
    """Fills a missing pixel whose two opposite neighbours lie on one surface."""
    for view in (depth, depth.T):
        before, middle, after = view[:-2], view[1:-1], view[2:]
        crack = (middle == 0) & (np.abs(before - after) < 0.03 * before)
        middle[crack] = (before[crack] + after[crack]) / 2
    return depth
