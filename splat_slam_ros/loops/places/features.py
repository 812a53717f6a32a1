"""Corners, each described by the colours of a disc of the surface around it.

The disc lies in the tangent plane and has a size in metres, so it looks the same from any side
and distance. Features of the image alone, such as ORB, fail from about 30 degrees away.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.pinhole import unproject
from splat_slam_ros.loops.places.colors import opponent_colors
from splat_slam_ros.loops.places.thumbnails import thumbnail, with_holes_filled
from splat_slam_ros.sensors.view import View

_CORNERS, _CORNER_GAP = 300, 3  # the gap is in pixels at half the size
# A disc's radius is a power of two metres. Each corner gets the first that covers this many
# pixels, and the next, so two views share a size unless one is over twice as near.
_LEAST_RADIUS, _SIZES = 12.0, 2
_BLUR = 1.7  # pixels, for the smaller disc
_RINGS, _SPOKES = 3, 12
_FIT = 7  # pixels of a thumbnail, over which the tangent plane is taken
_DEPTH_EDGE = 0.05  # a second difference of inverse depth, as a share of it

DESCRIPTOR_LENGTH = 3 * _RINGS * _SPOKES
_RECORD = np.dtype([("point", "f4", 3), ("size", "i1"), ("descriptor", "i1", DESCRIPTOR_LENGTH)])
_TURNS = np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)
_DISC = np.outer(np.arange(1, _RINGS + 1) / _RINGS, _TURNS).ravel().astype(np.complex64)


@dataclass(frozen=True, eq=False)
class Features:
    """A corner occurs once for each size of disc."""

    points: Array  # (N, 3) float32, in the camera's frame
    sizes: Array  # (N,) int8: log2 of the radius
    descriptors: Array  # (N, DESCRIPTOR_LENGTH) float32, each of length 1

    def to_bytes(self) -> bytes:
        records = np.empty(len(self.points), _RECORD)
        records["point"], records["size"] = self.points, self.sizes
        records["descriptor"] = np.rint(127 * self.descriptors)
        return records.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Features":
        records = np.frombuffer(data, _RECORD)
        descriptors = records["descriptor"] * np.float32(1 / 127)
        return cls(records["point"].copy(), records["size"].copy(), descriptors)


def detect_features(view: View) -> Features:
    # A corner often lies on a silhouette, where the sensor gives no depth.
    depth = with_holes_filled(view.depth, 5)
    pixels = _corners(view.color, (depth > 0) & view.valid)
    if not len(pixels):
        return Features.from_bytes(b"")
    columns, rows = pixels.astype(int).T
    points = unproject(view.camera, pixels, depth[rows, columns]).astype(np.float32)
    axes = _tangents_in_image(view.camera, points, _normals(view, pixels, points))
    smallest = np.ceil(np.log2(_LEAST_RADIUS * points[:, 2] / view.camera.fx))
    sizes = [smallest + step for step in range(_SIZES)]
    image, descriptors = cv2.GaussianBlur(view.color, (0, 0), _BLUR), []
    for step, size in enumerate(sizes):
        image = cv2.pyrDown(image) if step else image
        descriptors.append(_describe(image, pixels / 2**step, axes * 2 ** (size - step)[:, None]))
    return Features(
        np.tile(points, (_SIZES, 1)),
        np.concatenate(sizes).astype(np.int8),
        np.concatenate(descriptors),
    )


def _corners(color: Array, usable: Array) -> Array:
    """(N, 2) float32"""
    gray = cv2.pyrDown(cv2.cvtColor(color, cv2.COLOR_RGB2GRAY))
    mask = usable[::2, ::2].astype(np.uint8)
    corners = cv2.goodFeaturesToTrack(gray, _CORNERS, 0.002, _CORNER_GAP, mask=mask)
    return np.zeros((0, 2), np.float32) if corners is None else 2 * corners.reshape(-1, 2)


def _normals(view: View, pixels: Array, points: Array) -> Array:
    """(N, 3), away from the camera. Where no surface is smooth, they are its axis."""
    camera, depth = thumbnail(view)
    inverse = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
    smooth = (np.abs(cv2.Laplacian(inverse, -1)) < _DEPTH_EDGE * inverse).astype(np.float32)
    slopes = (
        cv2.Sobel(inverse, -1, *axis, ksize=1, scale=0.5) * smooth for axis in ((1, 0), (0, 1))
    )
    means = cv2.blur(cv2.merge([*slopes, smooth]), (_FIT, _FIT))
    columns, rows = (pixels * (camera.width / view.camera.width)).astype(int).T
    found = means[np.minimum(rows, camera.height - 1), columns]
    # A plane's inverse depth is linear in the ray, and its coefficients are the normal.
    tilt = found[:, :2] / (found[:, 2:] + 0.02) * (camera.fx, camera.fy)
    return _unit(np.column_stack([tilt, (1 - (tilt * points[:, :2]).sum(axis=1)) / points[:, 2]]))


def _tangents_in_image(camera: Camera, points: Array, normals: Array) -> Array:
    """(N, 2) complex: the pixels, as x + iy, that a metre along each of two tangents covers."""
    first = _unit(np.cross((0.0, 1.0, 0.0), normals))
    x, y, z = np.stack([first, np.cross(normals, first)], axis=2).transpose(1, 0, 2)
    rays = points / points[:, 2:]
    across, down = camera.fx * (x - rays[:, :1] * z), camera.fy * (y - rays[:, 1:2] * z)
    return (across + 1j * down) / points[:, 2:]


def _describe(image: Array, pixels: Array, axes: Array) -> Array:
    """Each disc is turned so that its brighter side comes first."""
    centres, axes = pixels.view(np.complex64), axes.astype(np.complex64)

    def colors(places: Array) -> Array:
        where = centres + axes[:, :1] * places.real + axes[:, 1:] * places.imag
        where = where.view(np.float32).reshape(len(axes), -1, 2)
        found = cv2.remap(image, where, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return opponent_colors(found)

    lean = colors(_DISC)[..., 0] @ _DISC
    disc = colors(_DISC * (lean / (np.abs(lean) + 1e-6))[:, None])
    disc[..., 0] -= disc[..., 0].mean(axis=1, keepdims=True)
    return _unit(disc.reshape(len(disc), -1))


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.einsum("ni,ni->n", vectors, vectors) + 1e-12)[:, None]
