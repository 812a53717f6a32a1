"""PSNR, SSIM and detail over every pixel, drawn or not, and the error of depth."""

from dataclasses import dataclass

import cv2
import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame

_RIM = 12  # pixels; lenses and rectification leave borders that show nothing
_HIGHEST_PSNR = 100.0  # stands for equal images
# Depth errors are pooled in a histogram, so that a long recording needs no more memory.
_DEPTH_STEP = 1e-4
_DEPTH_BINS = 200_000


@dataclass(frozen=True)
class ImageError:
    frames: int
    psnr_db: float  # the mean over the frames
    ssim: float  # likewise
    depth_median_m: float  # over all frames' pixels together
    depth_mean_m: float  # likewise
    detail: float  # the mean over the frames, as are the rest
    undrawn: float  # the share of the pixels that the map leaves empty
    masked_psnr_db: float  # only where the input has depth, as the papers measure
    masked_ssim: float


def psnr(first: Array, second: Array, mask: Array) -> float:
    """Of two uint8 images (H, W, 3), over the pixels in `mask`."""
    error = np.mean(np.square((first[mask].astype(np.float64) - second[mask]) / 255))
    return float(-10 * np.log10(error)) if error else _HIGHEST_PSNR


def ssim(first: Array, second: Array, mask: Array) -> float:
    return float(_ssim_map(first, second)[mask].mean(dtype=np.float64))


def detail(image: Array, render: Array, mask: Array) -> float:
    """1 for a copy of the image's fine structure, 0 for a blur, and below 0 for misplaced edges."""

    def fine(color: Array) -> Array:
        grey = cv2.cvtColor(color.astype(np.float32), cv2.COLOR_RGB2GRAY)
        return (cv2.GaussianBlur(grey, (0, 0), 0.8) - cv2.GaussianBlur(grey, (0, 0), 2.0))[mask]

    wanted = fine(image)
    return float(1 - np.square(fine(render) - wanted).sum() / max(np.square(wanted).sum(), 1.0))


def inside_rim(shape: tuple[int, ...]) -> Array:
    """(H, W) bool: the pixels that count."""
    rim, mask = min(_RIM, min(shape[:2]) // 4), np.zeros(shape[:2], bool)
    mask[rim : shape[0] - rim, rim : shape[1] - rim] = True
    return mask


def _ssim_map(first: Array, second: Array) -> Array:
    """Wang et al. (2004): an 11x11 Gaussian window of sigma 1.5, on each channel."""

    def mean(image: Array) -> Array:
        return cv2.GaussianBlur(image, (11, 11), 1.5, borderType=cv2.BORDER_REFLECT)

    a, b = first.astype(np.float32) / 255, second.astype(np.float32) / 255
    mean_a, mean_b = mean(a), mean(b)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
    structure = (2 * (mean(a * b) - product) + 0.03**2) / (mean(a * a + b * b) - squares + 0.03**2)
    return np.asarray(luminance * structure)


class ImageErrors:
    """Gathers the errors of many frames."""

    def __init__(self) -> None:
        self._scores: list[list[float]] = []
        self._histogram = np.zeros(_DEPTH_BINS, np.int64)
        self._depth_sum = 0.0

    def add(self, frame: Frame, color: Array, depth: Array, drawn: Array) -> None:
        """`color` is uint8, and `drawn` a mask. A frame without any depth does not count."""
        mask = np.isfinite(frame.depth) & (frame.depth > 0)
        if not mask.any():
            return
        every, similarity = inside_rim(mask.shape), _ssim_map(frame.color, color)
        self._scores.append(
            [
                *(psnr(frame.color, color, every), float(similarity[every].mean(dtype=float))),
                *(detail(frame.color, color, every), float(np.mean(~drawn[every]))),
                *(psnr(frame.color, color, mask), float(similarity[mask].mean(dtype=float))),
            ]
        )
        errors = np.abs(depth[mask] - frame.depth[mask])
        bins = np.minimum(np.rint(errors / _DEPTH_STEP), _DEPTH_BINS - 1).astype(np.int64)
        self._histogram += np.bincount(bins, minlength=_DEPTH_BINS)
        self._depth_sum += float(errors.sum(dtype=np.float64))

    def result(self) -> ImageError | None:
        if not self._scores:
            return None
        mean_psnr, mean_ssim, *more = np.mean(self._scores, axis=0).tolist()
        below = np.cumsum(self._histogram)
        median = int(np.searchsorted(below, below[-1] / 2)) * _DEPTH_STEP
        mean = self._depth_sum / int(below[-1])
        return ImageError(len(self._scores), mean_psnr, mean_ssim, median, mean, *more)
