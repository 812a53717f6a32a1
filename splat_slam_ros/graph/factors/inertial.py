"""An IMU's readings between two keyframes, preintegrated by GTSAM.

Each keyframe that they touch gets a velocity and the IMU's biases as further unknowns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splat_slam_ros.core.imu_noise import BIAS_WALK, FIRST_BIAS, GRAVITY, NOISE_DENSITY, SCALE_ERROR
from splat_slam_ros.core.messages import InertialSpan

# Metres. A millisecond between the clocks of the IMU and the camera is worth about half of this.
_POSITION_NOISE = 0.002


@dataclass(frozen=True, eq=False)
class Preintegration:
    """Gravity is along -z, so the solver lets the map tilt until that is so."""

    keyframes: tuple[int, int]
    span: InertialSpan

    def to_gtsam(self) -> Any:
        import gtsam

        intervals, eye = self.span.intervals.astype(float), np.eye(3)
        seconds, turn = intervals[:, 0].sum(), np.linalg.norm(intervals[:, 0] @ intervals[:, 1:4])
        noise = gtsam.PreintegrationCombinedParams.MakeSharedU(GRAVITY)
        noise.setGyroscopeCovariance(
            (NOISE_DENSITY[0] ** 2 + (SCALE_ERROR * turn) ** 2 / seconds) * eye
        )
        noise.setAccelerometerCovariance(NOISE_DENSITY[1] ** 2 * eye)
        noise.setIntegrationCovariance(_POSITION_NOISE**2 / seconds * eye)
        noise.setBiasOmegaCovariance(BIAS_WALK[0] ** 2 * eye)
        noise.setBiasAccCovariance(BIAS_WALK[1] ** 2 * eye)
        summed = gtsam.PreintegratedCombinedMeasurements(noise, _bias(self.span))
        for row in intervals[intervals[:, 0] > 0]:
            # GTSAM takes a force in the frame that its interval begins with.
            force = row[4:] + np.cross(row[1:4], row[4:]) * row[0] / 2
            summed.integrateMeasurement(force, row[1:4], row[0])
        first, second = self.keyframes
        velocities, biases = _keys("v", self.keyframes), _keys("b", self.keyframes)
        return gtsam.CombinedImuFactor(first, velocities[0], second, velocities[1], *biases, summed)

    def other_variables(self) -> dict[int, Any]:
        velocities = dict.fromkeys(_keys("v", self.keyframes), np.zeros(3))
        return {**velocities, **dict.fromkeys(_keys("b", self.keyframes), _bias(self.span))}


@dataclass(frozen=True, eq=False)
class BiasPrior:
    """Holds the biases near the tracker's, where too few keyframes are solved to tell them."""

    keyframes: tuple[int]
    span: InertialSpan

    def to_gtsam(self) -> Any:
        import gtsam

        noise = gtsam.noiseModel.Diagonal.Sigmas(np.repeat(FIRST_BIAS[::-1], 3))
        return gtsam.PriorFactorConstantBias(*_keys("b", self.keyframes), _bias(self.span), noise)

    def other_variables(self) -> dict[int, Any]:
        return dict.fromkeys(_keys("b", self.keyframes), _bias(self.span))


def _keys(letter: str, keyframes: tuple[int, ...]) -> list[int]:
    import gtsam

    return [gtsam.symbol(letter, keyframe) for keyframe in keyframes]


def _bias(span: InertialSpan) -> Any:
    import gtsam

    return gtsam.imuBias.ConstantBias(span.biases[3:], span.biases[:3])
