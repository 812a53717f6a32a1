import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.sensors.imu import ImuFilter

TURN_RATE = np.array([0.3, -0.2, 0.5])


def orientation(seconds):
    return se3.exp(np.r_[0, 0, 0, TURN_RATE * seconds])[:3, :3]


def test_up_holds_through_turning_and_shaking():
    imu = ImuFilter()
    for step in range(801):
        seconds = step / 200
        force = np.array([3 * np.sin(4 * np.pi * seconds), 0, 9.81])
        imu.add(step * 5_000_000, TURN_RATE, orientation(seconds).T @ force)
    imu.add(4_001_000_000, np.full(3, np.nan), np.zeros(3))
    attitude = imu.at(3_902_000_000)
    assert np.allclose(attitude.orientation, orientation(3.902))
    assert np.degrees(np.arccos(attitude.up @ orientation(3.902)[2])) < 1


def test_no_answer_far_from_any_reading():
    imu = ImuFilter()
    assert imu.at(0) is None
    imu.add(0, TURN_RATE, np.array([0, 0, 9.81]))
    assert imu.at(10**9) is None
