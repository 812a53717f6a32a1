"""Adam on one keyframe's pose and exposure."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.render.rasterizer import StepResult
from splat_slam_ros.sensors.view import View

# The first steps: of the pose in pixels of image motion, and of the gain and the offset.
_RATES = np.array([0.1] * 6 + [0.004, 0.002])
_LOOSE = 0.006  # the relative depth error from which a pose moves at the full rate
_BETA1, _BETA2 = 0.7, 0.95


class CameraOptimizer:
    def __init__(self, view: View, pose: Pose, exposure: Exposure) -> None:
        self.pose, self.exposure = pose, exposure
        measured = view.depth[::4, ::4][view.depth[::4, ::4] > 0]
        depth = float(np.median(measured)) if len(measured) else 1.0
        # Orbiting about the scene hardly moves the image, so it gets coordinates of its own.
        pivot = se3.adjoint(se3.make_pose(np.eye(3), np.array([0, 0, depth])))
        self._basis = pivot * np.array([depth, depth, 2 * depth, 2, 2, 2]) / view.camera.fx
        self._rates = _RATES.copy()
        self._first, self._second, self._steps = np.zeros(8), np.zeros(8), 0

    def note_misfit(self, view: View, drawn: View) -> None:
        """A pose whose depth already fits is better than colour on a coarse map could make it."""
        both = (view.depth > 0) & drawn.valid
        if both.any():
            misfit = float(np.median(np.abs(drawn.depth[both] / view.depth[both] - 1)))
            self._rates[:6] = _RATES[:6] * min(misfit / _LOOSE, 1.0) ** 2

    def step(self, result: StepResult, pace: float) -> None:
        gradient = np.concatenate([result.pose_gradient @ self._basis, result.exposure_gradient])
        if not np.isfinite(gradient).all():
            return
        self._steps += 1
        self._first += (1 - _BETA1) * (gradient - self._first)
        self._second += (1 - _BETA2) * (gradient**2 - self._second)
        spread = np.sqrt(self._second / (1 - _BETA2**self._steps)) + 1e-9
        step = -pace * self._rates * self._first / (1 - _BETA1**self._steps) / spread
        self.pose = self.pose @ se3.exp(self._basis @ step[:6])
        gain, offset = self.exposure.gain + step[6], self.exposure.offset + step[7]
        self.exposure = Exposure(max(float(gain), 0.1), float(offset))
