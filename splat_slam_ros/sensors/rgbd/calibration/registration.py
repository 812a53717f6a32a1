"""Lays the wider of a frame's two images onto the narrower, which the intrinsics are taken for."""

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import SelfCalibration
from splat_slam_ros.core.pinhole import pixel_rays

_CELL = 4  # pixels; the baseline's parallax is worked out on a grid this coarse
_AROUND = np.ones((3, 3), np.uint8)


def registered(frame: Frame, calibration: SelfCalibration) -> Frame:
    if not calibration.registers:
        return frame
    full, scale = frame.camera, calibration.color_scale
    camera = full.resized(max(full.width // _CELL, 1), max(full.height // _CELL, 1))
    rays, inverse = pixel_rays(camera)[..., :2], _inverse_depths(frame, camera.width, camera.height)
    shift, baseline = (
        np.array(each, np.float32) for each in (calibration.color_shift, calibration.color_baseline)
    )
    if scale <= 1:
        sources = _sources(frame, scale * rays + shift + baseline * inverse[..., None] - rays)
        color = cv2.remap(
            frame.color, sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )
        unseen = cv2.inRange(sources, (-1, -1), (full.width, full.height)) == 0
        return replace(frame, color=color, ignored=unseen if unseen.any() else None)
    far = (rays - shift) / scale
    cells = (far * (camera.fx, camera.fy) + (camera.cx, camera.cy)).astype(np.float32)
    inverse = cv2.remap(inverse, cells, None, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
    sources = _sources(frame, far - baseline / scale * inverse[..., None] - rays)
    return replace(frame, depth=cv2.remap(frame.depth, sources, None, cv2.INTER_NEAREST))


def _inverse_depths(frame: Frame, width: int, height: int) -> Array:
    """An outline goes with the nearer side, and a hole gets the mean."""
    depth = cv2.resize(frame.depth, (width, height), interpolation=cv2.INTER_NEAREST_EXACT)
    inverse = cv2.dilate(np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0.05), _AROUND)
    known = inverse > 0
    return np.where(known, inverse, inverse[known].mean() if known.any() else np.float32(0))


def _sources(frame: Frame, offsets: Array) -> Array:
    """(H, W, 2) pixels, from offsets in focal lengths on the coarse grid."""
    camera = frame.camera
    offsets = (offsets * (camera.fx, camera.fy)).astype(np.float32)
    return cv2.add(
        cv2.resize(offsets, (camera.width, camera.height)), _grid(camera.width, camera.height)
    )


@lru_cache(maxsize=4)
def _grid(width: int, height: int) -> Array:
    return np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)
