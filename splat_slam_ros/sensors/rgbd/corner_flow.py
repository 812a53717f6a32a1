"""A start for alignment that survives sudden motion: corners, Lucas-Kanade and PnP."""

from operator import itemgetter

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.pinhole import project, unproject
from splat_slam_ros.sensors.view import View

_CORNERS, _CORNER_GAP = 120, 10
_LEAST_INLIERS = 10
_INLIER_PIXELS = 2.5
# When fewer corners than this agree, the motion may be beyond the reach of Lucas-Kanade.
_SURE_SHARE = 0.35
_TINY = (40, 30)


def motion_from_corners(previous: View, current: View, guess: Pose) -> Pose | None:
    """previous_from_current, or None where too few corners agree on one."""
    if previous.camera != current.camera:
        return None
    before, after = (cv2.cvtColor(view.color, cv2.COLOR_RGB2GRAY) for view in (previous, current))
    pixels = _corners(before, previous.depth > 0)
    if len(pixels) < _LEAST_INLIERS:
        return None
    depth = previous.depth[pixels[:, 1].astype(int), pixels[:, 0].astype(int)]
    points = unproject(previous.camera, pixels, depth).astype(np.float64)

    def attempt(start: Pose) -> tuple[int, Pose | None]:
        expected, _ = project(current.camera, se3.transform_points(start, points))
        found, followed, _ = cv2.calcOpticalFlowPyrLK(
            before,
            after,
            pixels,
            expected.clip(-1e4, 1e4).astype(np.float32),
            winSize=(14, 14),
            maxLevel=3,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.05),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        followed = followed.ravel() > 0
        return _pose(points[followed], found[followed], current.camera.matrix, start)

    best = attempt(se3.inverse(guess))
    if best[0] < _SURE_SHARE * len(pixels):
        best = max(best, attempt(_turn_between(before, after, current.camera)), key=itemgetter(0))
    return best[1]


def _turn_between(before: Array, after: Array, camera: Camera) -> Pose:
    """after_from_before, from where the middle of one tiny image fits in the other."""
    width, height = _TINY
    first, second = (cv2.resize(g, _TINY, interpolation=cv2.INTER_AREA) for g in (before, after))
    left, top = 3 * width // 10, 3 * height // 10
    fits = cv2.matchTemplate(second, first[top:-top, left:-left], cv2.TM_CCOEFF_NORMED)
    x, y = cv2.minMaxLoc(fits)[3]
    across = (x - left) * camera.width / width / camera.fx
    down = (y - top) * camera.height / height / camera.fy
    return se3.exp(np.array([0, 0, 0, -np.arctan(down), np.arctan(across), 0]))


def _corners(gray: Array, has_depth: Array) -> Array:
    """(N, 2) float32. They need not be exact, so they are sought at half the size."""
    small = cv2.resize(gray, (gray.shape[1] // 2, gray.shape[0] // 2), interpolation=cv2.INTER_AREA)
    mask = has_depth[::2, ::2][: small.shape[0], : small.shape[1]].astype(np.uint8)
    corners = cv2.goodFeaturesToTrack(small, _CORNERS, 0.005, _CORNER_GAP // 2, mask=mask)
    return np.zeros((0, 2), np.float32) if corners is None else 2 * corners.reshape(-1, 2)


def _pose(points: Array, pixels: Array, matrix: Array, guess: Pose) -> tuple[int, Pose | None]:
    """How many corners agree, and the inverse of the pose that projects them."""
    if len(points) < _LEAST_INLIERS:
        return 0, None
    solved, _, _, inliers = cv2.solvePnPRansac(
        points,
        pixels,
        matrix,
        None,
        iterationsCount=80,
        reprojectionError=_INLIER_PIXELS,
        flags=cv2.SOLVEPNP_AP3P,
    )
    if not solved or len(inliers) < _LEAST_INLIERS:
        return 0, None
    # From the guess, since a closed-form fit is unstable when the corners lie in a plane.
    turn, shift = cv2.solvePnPRefineLM(
        points[inliers[:, 0]],
        pixels[inliers[:, 0]],
        matrix,
        None,
        cv2.Rodrigues(guess[:3, :3])[0],
        guess[:3, 3:].copy(),
    )
    pose = se3.make_pose(cv2.Rodrigues(turn)[0], shift.ravel())
    return (len(inliers), se3.inverse(pose)) if np.isfinite(pose).all() else (0, None)
