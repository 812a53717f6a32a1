"""The walking figure and the IMU."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.synth import figures
from splat_slam_ros.synth.imu import IMU_HERTZ, ImuNoise, exact_readings


def test_a_figure_walks_its_path_and_is_not_rigid():
    parts = figures.figure(figures.along([(0, 0), (0, 3)], speed=1.0, start_s=1.0))
    assert parts[0].pose_at(0.5) is None and parts[0].pose_at(4.5) is None
    assert np.allclose(parts[0].pose_at(3.0)[:2, 3], (0, 2))
    between_legs = [
        se3.angle(se3.inverse(parts[1].pose_at(at)) @ parts[2].pose_at(at)) for at in (1.0, 1.325)
    ]
    assert between_legs[0] < 0.01 and between_legs[1] > 0.6


def test_an_imu_on_a_turntable_reads_its_rate_gravity_and_the_pull_inwards():
    twist = np.array([1.0, 0, 0, 0, 0, 2.0])  # a circle of 0.5 m
    exact = exact_readings(np.array([se3.exp(twist * i / IMU_HERTZ) for i in range(2000)]))
    assert np.allclose(exact, (0, 0, 2, 0, 2, 9.80665), atol=1e-3)
    errors = ImuNoise(np.random.default_rng(0))(exact) - exact
    assert 1e-3 < np.linalg.norm(errors[:, :3].mean(axis=0)) < 0.03
    assert np.allclose(errors.std(axis=0), np.repeat((0.0035, 0.028), 3), rtol=0.15)
