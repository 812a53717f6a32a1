"""Brings a phone's images to one upright camera."""

from dataclasses import replace

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera

# The LiDAR's depth is 256 pixels wide, so 1920 of colour cost far more than they bring.
_LONGEST_SIDE = 1280
# A phone that looks within about 15° of straight down or up is upright whichever way it is turned.
_LEAST_LEAN = 0.25
# Depth that differs by more than this share from its neighbours lies at an edge.
_EDGE = 0.1
_QUARTER_TURN = se3.make_pose(np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]), np.zeros(3))


def quarter_turns(ups: Array) -> int:
    """How often to turn the images anticlockwise, given (N, 3) upward unit vectors in them."""
    x, y, _ = ups.mean(axis=0) if len(ups) else np.zeros(3)
    return int(np.argmax([-y, x, y, -x])) if np.hypot(x, y) > _LEAST_LEAN else 0


def upright_from_stored(turns: int) -> Pose:
    return np.linalg.matrix_power(_QUARTER_TURN, turns)


def upright_camera(stored: Camera, turns: int) -> Camera:
    camera = replace(stored, distortion=_turned_lens(stored.distortion, turns))
    while max(camera.width, camera.height) > _LONGEST_SIDE:
        camera = camera.resized(max(camera.width // 2, 1), max(camera.height // 2, 1))
    for _ in range(turns):
        pinhole = (camera.fy, camera.fx, camera.cy, camera.width - 1 - camera.cx)
        camera = Camera(camera.height, camera.width, *pinhole, camera.distortion)
    return camera


def upright_color(color: Array, stored: Camera, upright: Camera, turns: int) -> Array:
    """`stored` is this very frame's camera, which the focus and the stabiliser change."""
    size = (upright.height, upright.width) if turns % 2 else (upright.width, upright.height)
    if color.shape[1::-1] != size:
        color = cv2.resize(color, size, interpolation=cv2.INTER_AREA)
    return _warped(color, stored, upright, turns, cv2.INTER_LINEAR)


def upright_depth(depth: Array, stored: Camera, upright: Camera, turns: int) -> Array:
    """Smooth on surfaces, where enlarged pixels would be steps, and never blended at an edge."""
    square = np.ones((3, 3), np.uint8)
    nearest = cv2.erode(depth, square)
    is_smooth = (cv2.dilate(depth, square) - nearest < _EDGE * nearest).astype(np.uint8)
    placing = (stored, upright, turns)
    stepped = _warped(depth, *placing, cv2.INTER_NEAREST)
    smooth = _warped(depth, *placing, cv2.INTER_LINEAR)
    return cv2.copyTo(smooth, _warped(is_smooth, *placing, cv2.INTER_NEAREST), stepped)


def _warped(image: Array, stored: Camera, upright: Camera, turns: int, method: int) -> Array:
    source = stored.resized(image.shape[1], image.shape[0])
    warp = upright.matrix @ upright_from_stored(turns)[:3, :3] @ np.linalg.inv(source.matrix)
    size = (upright.width, upright.height)
    return cv2.warpAffine(image, warp[:2], size, flags=method, borderMode=cv2.BORDER_REPLICATE)


def _turned_lens(distortion: tuple[float, ...], turns: int) -> tuple[float, ...]:
    for _ in range(turns if distortion else 0):
        k1, k2, p1, p2, *others = distortion
        distortion = (k1, k2, -p2, p1, *others)
    return distortion
