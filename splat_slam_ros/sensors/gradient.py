"""2DGS-SLAM's tracker: descent on the pose, through the rasterizer (section III-D).

Loss and gradient are the rasterizer's. The papers take a hundred steps of Adam. Here BFGS starts
from the curvature that the render's slopes suggest, on small images first, and needs under twenty.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.render.options import ONE_SIDED, LossWeights
from splat_slam_ros.render.rasterizer import Rendering, Target
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.normals import depth_normals
from splat_slam_ros.sensors.view import SOLID_OPACITY, View, halved, view_from_rendering

TRACKING_LOSS = LossWeights(color=1.0, ssim=0.0, depth=1.0, coverage=0.0, consistency=0.0)
# Until the map covers this share of the frame's depth, there is nothing to descend on.
_LEAST_COVER = 0.25
_MEDIAN_ERRORS = 50  # the limit of LoopSplat's inlier mask
_OUTLINE = 14.0  # a step in depth between neighbours, in widths of a pixel at that depth
_NARROWEST = 60  # pixels across the smallest image
_CURVATURE_SAMPLES = 4000
# In pixels of image motion: the step that ends the full size, that ends a smaller, and the longest.
_SETTLED, _ROUGH, _LONGEST = 0.02, 0.1, 3.0
# Holds what the view leaves free: the twist, then the gain and the offset.
_DAMPING = np.diag([1.0] * 6 + [0.1] * 2)
_AROUND = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Descent:
    steps: int = 20  # at most, over all sizes
    weights: LossWeights = TRACKING_LOSS
    silhouette: float = SOLID_OPACITY
    inlier_mask: bool = False


@dataclass(frozen=True, eq=False)
class Descended:
    map_from_camera: Pose
    exposure: Exposure
    loss: float


def align_by_gradient(
    renderer: Renderer,
    params: Array,
    rows: Array,
    view: View,
    start: Pose,
    exposure: Exposure,
    descent: Descent,
) -> Descended | None:
    """None if the splats cover too little of the view."""
    views = [view]
    while views[-1].camera.width >= 2 * _NARROWEST:
        views.append(halved(views[-1]))
    found, left = Descended(start, exposure, np.inf), descent.steps
    for level, view in reversed(list(enumerate(views))):
        pose, exposure = found.map_from_camera, found.exposure
        drawn = renderer.render(params, rows, view.camera, pose, options=ONE_SIDED)
        valid = tracking_mask(view, drawn, descent)
        if valid is None:
            return None
        normals = depth_normals(view) if descent.weights.normal else None
        images = view.color, view.depth, valid
        target = Target(view.camera, pose, *images, exposure.gain, exposure.offset, normals)
        found, taken = _minimized(
            renderer,
            params,
            rows,
            target,
            drawn,
            descent.weights,
            max(left // (level + 1), 2),
            _ROUGH if level else _SETTLED,
        )
        left -= taken
    return found


def tracking_mask(view: View, drawn: Rendering, descent: Descent) -> Array | None:
    """Where the render is solid and faces the camera (equations 17 and 18), away from outlines.

    Splats reach past an outline, and there the depth changes far faster with the pose than on a
    surface, so those few pixels would pull too hard.
    """
    measured = view.valid & (view.depth > 0)
    valid = view_from_rendering(view.camera, drawn, descent.silhouette).valid
    if (valid & measured).sum() < max(_LEAST_COVER * measured.sum(), 1):
        return None
    depth = drawn.depth * valid
    nearest, farthest = cv2.erode(depth, _AROUND), cv2.dilate(depth, _AROUND)
    valid = measured & (farthest - nearest < _OUTLINE / view.camera.fx * nearest)
    if descent.inlier_mask and valid.any():
        errors = np.abs(drawn.depth - view.depth)
        valid &= errors <= _MEDIAN_ERRORS * np.median(errors[valid])
    return valid if valid.any() else None


def _minimized(
    renderer: Renderer,
    params: Array,
    rows: Array,
    target: Target,
    drawn: Rendering,
    weights: LossWeights,
    steps: int,
    settled: float,
) -> tuple[Descended, int]:
    """BFGS on the twist, the gain and the offset. Also gives the steps that it took."""

    def at(change: Array) -> Target:
        pose = target.map_from_camera @ se3.exp(change[:6])
        gain, offset = max(target.gain + change[6], 0.1), target.offset + change[7]
        return replace(target, map_from_camera=pose, gain=float(gain), offset=float(offset))

    def evaluate(change: Array) -> tuple[float, Array]:
        result = renderer.step(params, rows, at(change), weights, options=ONE_SIDED)
        return result.loss, np.concatenate([result.pose_gradient, result.exposure_gradient])

    curvature, motion = _curvature(target, drawn, weights)
    best, taken = np.zeros(8), 1
    least, slope = evaluate(best)
    longest = _LONGEST
    while taken < steps:
        step = -np.linalg.solve(curvature, slope)
        pixels = float(np.sqrt(step[:6] @ motion @ step[:6]))
        if pixels < settled:
            break
        step *= min(longest / pixels, 1.0)
        (loss, new_slope), taken = evaluate(best + step), taken + 1
        # Powell's damping keeps the curvature positive where the loss is not convex.
        expected, seen = curvature @ step, new_slope - slope
        if step @ seen < 0.2 * step @ expected:
            seen += (
                (expected - seen)
                * (0.2 * step @ expected - step @ seen)
                / (step @ (expected - seen))
            )
        curvature += np.outer(seen, seen) / (step @ seen) - np.outer(expected, expected) / (
            step @ expected
        )
        if loss < least:
            best, least, slope = best + step, loss, new_slope
        else:
            longest = min(pixels, longest) / 2
    end = at(best)
    return Descended(end.map_from_camera, Exposure(end.gain, end.offset), least), taken


def _curvature(target: Target, drawn: Rendering, weights: LossWeights) -> tuple[Array, Array]:
    """The loss's (8, 8) by Gauss-Newton, and the mean squared image motion (6, 6) of a twist."""
    camera, chosen = target.camera, np.flatnonzero(target.valid)
    chosen = chosen[:: 1 + len(chosen) // _CURVATURE_SAMPLES]

    def sampled(image: Array) -> Array:
        return image.reshape(target.valid.size, -1)[chosen].astype(float)

    rays, depth, normal = sampled(pixel_rays(camera)), sampled(drawn.depth), sampled(drawn.normal)
    points, (x, y, one) = rays * depth, rays.T

    def by_twist(by_point: Array) -> Array:
        return -np.hstack([by_point, np.cross(points, by_point)])

    across = by_twist(np.column_stack([one, 0 * x, -x]) * camera.fx / depth)
    down = by_twist(np.column_stack([0 * y, one, -y]) * camera.fy / depth)
    grey = cv2.transform(drawn.color, np.full((1, 3), 1 / 3))
    slopes = [sampled(cv2.Sobel(grey, -1, *axis, scale=1 / 8)) for axis in ((1, 0), (0, 1))]
    by_color = np.column_stack(
        [-target.gain * (slopes[0] * across + slopes[1] * down), sampled(grey), one]
    )
    facing = np.minimum((normal * rays).sum(axis=1, keepdims=True), -0.2)
    by_depth = np.pad(by_twist(normal / facing), ((0, 0), (0, 2)))

    # An absolute error is as curved as a squared one that is divided by it.
    color_error = target.gain * sampled(drawn.color) + target.offset - sampled(target.color) / 255
    color_error = np.maximum(np.abs(color_error).mean(axis=1, keepdims=True), weights.color_knee)
    depth_error = np.maximum(np.abs(depth - sampled(target.depth)), weights.depth_knee)
    curvature = weights.color * by_color.T @ (by_color / color_error)
    curvature += weights.depth * by_depth.T @ (by_depth / depth_error / np.maximum(depth, 1))
    curvature = curvature / len(chosen) + _DAMPING
    return curvature, (across.T @ across + down.T @ down) / len(chosen)
