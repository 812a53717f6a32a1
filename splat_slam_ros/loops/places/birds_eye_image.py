"""A scan seen from above, and how two such images lie on each other."""

import math

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose

SIDE = 128
_ANGLES = 120  # over half a turn; a spectrum repeats after that
_RADII = np.arange(4, 36)
_TALLEST = 5  # voxels in a column that count
_YAWS = 2
_WINDOW = cv2.createHanningWindow((SIDE, SIDE), cv2.CV_32F) ** 0.5


def density_image(points: Array, cell: float) -> Array:
    """How much stands in each cell, for thinned points with z up. Open ground is 0."""
    x, y = np.floor(points[:, :2] / cell + SIDE / 2).astype(int).T
    inside = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < SIDE)
    layers = np.floor(points[inside, 2] / (cell / 2)).astype(int).clip(-128, 127) + 128
    filled = np.unique((y[inside] * SIDE + x[inside]) * 256 + layers) // 256
    counts = np.bincount(filled, minlength=SIDE * SIDE).reshape(SIDE, SIDE)
    image = np.sqrt((counts - 1).clip(0, _TALLEST)).astype(np.float32)
    return cv2.GaussianBlur(image, (0, 0), 0.8) * _WINDOW


def describe(image: Array) -> Array:
    """(radii, angles) of the image's spectrum: a shift leaves it alone, and a turn rolls it."""
    spectrum = np.sqrt(np.abs(np.fft.fftshift(np.fft.fft2(image)))).astype(np.float32)
    rays = np.outer(_RADII, np.exp(1j * np.pi * np.arange(_ANGLES) / _ANGLES))
    x, y = ((part + SIDE // 2).astype(np.float32) for part in (rays.real, rays.imag))
    polar = cv2.remap(spectrum, x, y, cv2.INTER_LINEAR)
    polar -= polar.mean(axis=1, keepdims=True)
    return np.fft.rfft(polar / (np.linalg.norm(polar) + 1e-9))[:, : _ANGLES // 3].astype(
        np.complex64
    )


def similarities(old: Array, new: Array) -> Array:
    """(K, angles): the cosine between K descriptors and a new one, for each turn of the new one."""
    return np.fft.irfft(np.einsum("kra,ra->ka", old, new.conj()), _ANGLES)


def overlay(old: Array, new: Array, by_turn: Array, cell: float) -> tuple[float, Pose]:
    """The best correlation of two images, and old_from_new, trying the peaks of `by_turn`."""
    peaks = np.flatnonzero((by_turn >= np.roll(by_turn, 1)) & (by_turn >= np.roll(by_turn, -1)))
    yaws = np.pi / _ANGLES * peaks[np.argsort(-by_turn[peaks])[:_YAWS]]
    old, new = (image - cv2.blur(image, (9, 9)) for image in (old, new))
    spectrum, centre = cv2.dft(old), ((SIDE - 1) / 2,) * 2
    scale = float(np.linalg.norm(old) * np.linalg.norm(new)) + 1e-9
    best = (-1.0, np.eye(4))
    for yaw in (*yaws, *(yaws + np.pi)):
        turn = cv2.getRotationMatrix2D(centre, -math.degrees(yaw), 1.0)
        product = cv2.mulSpectrums(
            spectrum, cv2.dft(cv2.warpAffine(new, turn, new.shape)), 0, conjB=True
        )
        _, peak, _, at = cv2.minMaxLoc(cv2.idft(product, flags=cv2.DFT_SCALE | cv2.DFT_REAL_OUTPUT))
        if peak / scale > best[0]:
            pose = se3.exp(np.array([0, 0, 0, 0, 0, yaw]))
            pose[:2, 3] = ((np.array(at) + SIDE // 2) % SIDE - SIDE // 2) * cell
            best = (peak / scale, pose)
    return best
