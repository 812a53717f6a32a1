"""The camera's motion up to one frame. It knows nothing of the map, so `odom` never jumps."""

from dataclasses import dataclass

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import SelfCalibration
from splat_slam_ros.sensors.odometer import Odometer, Prediction, velocity_of
from splat_slam_ros.tracking.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Odometry:
    frame: Frame
    odometer: Odometer  # of the frame's sensor
    prediction: Prediction
    previous_from_camera: Pose | None  # None if the frame could not be aligned
    odom_from_camera: Pose
    uncertainty: Uncertainty
    calibration: SelfCalibration
    was_bare: bool  # it was aligned, but its pose would be a guess

    @property
    def velocity(self) -> Array:
        return velocity_of(self.previous_from_camera, self.prediction.seconds)
