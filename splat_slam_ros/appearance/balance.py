"""Evens out exposure, white balance and vignetting among images of one view, as a panorama does."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Array

# Added before the logarithm, since noise and flare rule the darkest pixels.
_BLACK = 0.03
# A sample whose brightness is off by this share shows something else, and counts half.
_OUTLIER = 0.1
_MIXED = 0.4  # a blend of photos has this share of the variance among them
_RESAMPLING = 0.015  # the error that interpolation and JPEG leave in a photo, of 1
_MOST_SPLATS = 0.6
# As logarithms. More than this comes of images that show different things.
_MOST_GAIN, _MOST_TINT = 0.7, 0.3
# Each prior is worth this share of the samples.
_GAIN_PRIOR, _VIGNETTING_PRIOR = 0.01, 0.003


@dataclass(frozen=True, eq=False)
class Samples:
    """K images at N points of the view."""

    colors: Array  # (3, K, N)
    weights: Array  # (K, N)
    off_axis: Array  # (K, N): the squared tangent of the point's angle, less the view's own


def balance(shown: Samples, trust: Array) -> tuple[Array, Array]:
    """The gains (K, 3) and the vignetting (3,) with which the images agree.

    An image is corrected by gain * (1 + vignetting * off_axis). The more `trust` (K,) it has, the
    nearer its gain is to 1.
    """
    colors, weights, off_axis = shown.colors, shown.weights, shown.off_axis
    count, samples = weights.shape
    logs = np.log(np.maximum(colors, 0) + _BLACK)
    prior = samples * np.diag([*(_GAIN_PRIOR * (trust + 0.01)), _VIGNETTING_PRIOR])
    robust, unknowns = weights, np.zeros((count + 1, 3))
    for _ in range(3):
        # Each sample's true colour is the images' weighted mean, and so drops out.
        shares = robust / (robust.sum(axis=0) + 1e-6)
        residuals = logs - (shares * logs).sum(axis=1, keepdims=True)
        radial = off_axis - (shares * off_axis).sum(axis=0)
        hessian, weighted = prior.copy(), robust * radial
        hessian[:count, :count] += np.diag(robust.sum(axis=1)) - robust @ shares.T
        hessian[count, :count] = hessian[:count, count] = weighted.sum(axis=1)
        hessian[count, count] += (weighted * radial).sum()
        by_gain = np.einsum("kn,ckn->kc", robust, residuals)
        by_vignetting = residuals.reshape(3, -1) @ weighted.ravel()
        unknowns = -np.linalg.solve(hessian, np.vstack([by_gain, by_vignetting]))

        grey = unknowns.mean(axis=1).astype(logs.dtype)
        errors = (
            residuals.mean(axis=0)
            + grey[:count, None]
            - grey[:count] @ shares
            + grey[count] * radial
        )
        robust = weights / (1 + (errors / _OUTLIER) ** 2)
    grey = unknowns[:count].mean(axis=1, keepdims=True)
    logs = grey.clip(-_MOST_GAIN, _MOST_GAIN) + (unknowns[:count] - grey).clip(
        -_MOST_TINT, _MOST_TINT
    )
    return np.exp(logs), unknowns[count].clip(-0.5, 0.5)


def reliability(color: Array) -> Array:
    """Of colours (3, ...) from 0 to 1: none where they are clipped, and little in the dark."""
    brightest = color.max(axis=0)
    return np.asarray(np.clip(4 * brightest, 0, 1) * np.clip(20 * (0.98 - brightest), 0, 1))


def splat_share(shown: Samples, gains: Array, shares: list[float], painted: Array) -> float:
    """The share of the splats, which are the first image, that gives a blend the least error.

    Their errors and those of `painted` (3, N) are independent, so the two differ by their sum.
    """
    errors = np.square(
        shown.colors * gains.T[..., None].astype(np.float32) - painted[:, None]
    ).mean(axis=0)
    weights = shown.weights[1:] * np.square(shares)[:, None] * shown.weights[0]
    total = weights.sum() + 1e-9
    of_photos = _MIXED * (weights * errors[1:]).sum() / total + _RESAMPLING**2
    return float(min(of_photos / ((weights * errors[0]).sum() / total + 1e-9), _MOST_SPLATS))
