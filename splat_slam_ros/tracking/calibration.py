"""One camera's self-calibration: it corrects each frame by what the earlier ones have shown."""

from dataclasses import replace

from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.messages import SelfCalibration
from splat_slam_ros.sensors.odometer import AlignedFrame
from splat_slam_ros.sensors.rgbd.calibration.calibrator import Calibrator
from splat_slam_ros.sensors.rgbd.calibration.delay import DelayLine
from splat_slam_ros.sensors.rgbd.calibration.registration import registered
from splat_slam_ros.tracking.mounting import MountingTilt
from splat_slam_ros.tracking.odometry import Odometry


class CameraCalibration:
    def __init__(self, known: SelfCalibration) -> None:
        self.current = known
        self._images, self._delay, self._mounting = Calibrator(known), DelayLine(), MountingTilt()

    @property
    def warnings(self) -> list[str]:
        return [*self._images.warnings, *self._mounting.warnings]

    def corrected(self, frame: Frame, hints: Hints) -> tuple[Frame, Hints]:
        frame, hints = self._delay.paired(frame, hints, self.current)
        return registered(frame, self.current), hints

    def observe(
        self, frame: Frame, hints: Hints, aligned: AlignedFrame | None, odometry: Odometry
    ) -> None:
        """`frame` is as it came."""
        if odometry.odometer.has_depth_image:
            self._images.observe(frame, odometry.velocity)
        if aligned is not None and odometry.previous_from_camera is not None:
            self._mounting.observe(aligned.view, hints.base_from_camera, odometry.odom_from_camera)
        self.current = self._images.calibration
        if (tilt := self._mounting.tilt) is not None:
            self.current = replace(self.current, mounting_tilt=tuple(tilt.tolist()))
