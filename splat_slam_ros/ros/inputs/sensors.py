"""Everything that the tracker needs for one frame."""

import time
from dataclasses import dataclass
from typing import Any

import numpy.ma  # noqa: F401 (np.median would import it during the first frame)

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.frame_builder import FrameBuilder
from splat_slam_ros.io.recording import DamagedFrameError
from splat_slam_ros.ros.cdr import CloudView
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.adapters import ColorConverter
from splat_slam_ros.ros.inputs.camera import CameraInput, Pair
from splat_slam_ros.ros.inputs.robot import NotYetError, RobotInput, RobotPose
from splat_slam_ros.settings.config import Config

# For images without a frame_id.
CAMERA_FRAME = "camera_color_optical_frame"
# Seconds that a frame waits for depth/camera_info when depth names a frame of its own.
_DEPTH_INFO_WAIT = 1.0
# Seconds after the start in which publishers are still being discovered. A frame that was tracked
# before the wheels' TF is known would give the base a second parent.
_DISCOVERY_TIME = 1.0


@dataclass(frozen=True, eq=False)
class SensorReading:
    frame: Frame
    robot_pose: RobotPose
    arrived_at: float  # on the steady clock


class Sensors:
    def __init__(self, loop: EventLoop, config: Config) -> None:
        self.camera = CameraInput(loop, config.ros)
        self.robot = RobotInput(loop, config.frames)
        self.obstacle = ""  # why the newest pair gave no frame
        self.handled_stamp_ns = -1
        self._builder = FrameBuilder()
        self.notes = self._builder.notes
        self._started_at = time.monotonic()
        self._to_rgb = ColorConverter()
        self._first_pair_at: float | None = None

    def take(self) -> SensorReading | None:
        """The newest frame. A pair that lacks a calibration or a transform stays until replaced."""
        pair = self.camera.newest
        if pair is None or time.monotonic() - self._started_at < _DISCOVERY_TIME:
            return None
        observation = None
        try:
            observation = self._observe(pair)
            self.obstacle = ""
        except NotYetError as reason:
            self.obstacle = str(reason)
            return None
        except InputError as error:
            self.obstacle = str(error)
            cause = getattr(error, "cause", "unusable input")
            self.notes.skip(DamagedFrameError(cause, self.obstacle))
        if pair.stamp_ns < self.handled_stamp_ns:
            self.notes.warn("Time runs backwards, as when a bag loops. Tracking goes on.")
        self.camera.newest, self.handled_stamp_ns = None, pair.stamp_ns
        return observation

    def _observe(self, pair: Pair) -> SensorReading:
        calibration = self.camera.color_info.calibration(self.camera.color.topic)
        if calibration is None:
            raise NotYetError(f"Nothing has arrived on {self.camera.color_info.topic}.")
        camera, stamp = messages.frame_id(pair.color) or CAMERA_FRAME, pair.stamp_ns
        sensor = messages.frame_id(pair.range) or camera
        robot_pose = self.robot.robot_pose(camera, stamp, time.monotonic() - pair.arrived_at)
        if isinstance(pair.range, CloudView):
            camera_from_lidar = self.robot.mounting(camera, sensor, stamp)
            color = self._to_rgb(pair.color)
            frame = self._builder.lidar(color, pair.range, calibration, camera_from_lidar)
            return SensorReading(frame, robot_pose, pair.arrived_at)
        depth_calibration = self.camera.depth_info.calibration(self.camera.depth.topic)
        if sensor == camera or depth_calibration is None:
            self._expect_registered(pair, camera, sensor)
            registration: tuple[Any, ...] = ()
        else:
            registration = (depth_calibration, self.robot.mounting(camera, sensor, stamp))
        frame = self._builder.rgbd(self._to_rgb(pair.color), pair.range, calibration, *registration)
        return SensorReading(frame, robot_pose, pair.arrived_at)

    def _expect_registered(self, pair: Pair, camera: str, sensor: str) -> None:
        if sensor == camera:
            return
        topic = self.camera.depth_info.topic
        self._first_pair_at = self._first_pair_at or pair.arrived_at
        if time.monotonic() - self._first_pair_at < _DEPTH_INFO_WAIT:
            raise NotYetError(f"Nothing has arrived on {topic}.")
        self.notes.warn(
            f"Depth is in the frame {sensor} and colour in {camera}, but nothing arrives on "
            f"{topic}, so depth is taken to be aligned to colour. If it is not, publish that topic."
        )
