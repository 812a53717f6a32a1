"""Everything that the tracker needs for one frame."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy.ma  # noqa: F401 (np.median would import it during the first frame)

from splat_slam_ros.core import se3
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.frame_builder import FrameBuilder
from splat_slam_ros.io.recording import DamagedFrameError, Notes
from splat_slam_ros.ros.cdr import CloudView
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.adapters import ColorConverter
from splat_slam_ros.ros.inputs.camera import CameraInput, Pair
from splat_slam_ros.ros.inputs.rig import RigInput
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
    robot_pose: RobotPose  # of the camera that took the frame
    arrived_at: float  # on the steady clock
    first_pose: RobotPose  # of the first camera, which estimates are of
    prefix: str  # of the camera's topics


class Sensors:
    def __init__(self, loop: EventLoop, config: Config) -> None:
        self.notes = Notes()
        self.rig = RigInput(loop, config.ros, self.notes.warn)
        self.robot = RobotInput(loop, config.frames)
        self._builders = {camera: FrameBuilder(notes=self.notes) for camera in self.rig.cameras}
        self._started_at = time.monotonic()
        self._to_rgb = ColorConverter()
        self._first_pair_at: dict[CameraInput, float] = {}

    def take(self) -> SensorReading | None:
        """A camera's newest frame. A pair that lacks a calibration or TF stays until replaced."""
        if time.monotonic() - self._started_at < _DISCOVERY_TIME:
            return None
        return next(filter(None, map(self._take_from, self.rig.waiting())), None)

    def _take_from(self, source: CameraInput) -> SensorReading | None:
        pair, observation, fault = source.newest, None, ""
        assert pair is not None
        try:
            observation = self._observe(source, pair)
        except NotYetError as reason:
            source.hold(str(reason))
            return None
        except InputError as error:
            fault = str(error)
            self.notes.skip(DamagedFrameError(getattr(error, "cause", "unusable input"), fault))
        if pair.stamp_ns < source.handled_stamp_ns:
            self.notes.warn("Time runs backwards, as when a bag loops. Tracking goes on.")
        source.release(fault)
        return observation

    def _observe(self, source: CameraInput, pair: Pair) -> SensorReading:
        calibration = source.color_info.calibration(source.color.topic)
        if calibration is None:
            raise NotYetError(f"Nothing has arrived on {source.color_info.topic}.")
        camera, stamp = messages.frame_id(pair.color) or CAMERA_FRAME, pair.stamp_ns
        first, index = self.rig.first_frame(source, camera), self.rig.cameras.index(source)
        if index and camera == first:
            raise NotYetError(f"Two cameras have the frame {camera}; give each its own frame_id.")
        first_from_camera = self.robot.mounting(first, camera, stamp)
        own = self.robot.robot_pose(camera, stamp, time.monotonic() - pair.arrived_at)
        frame = self._frame(source, pair, calibration, camera)
        if not index:
            return SensorReading(frame, own, pair.arrived_at, own, source.prefix)
        return SensorReading(
            replace(frame, camera_index=index),
            replace(own, hints=replace(own.hints, first_from_camera=first_from_camera)),
            pair.arrived_at,
            own.of_other_camera(first, se3.inverse(first_from_camera)),
            source.prefix,
        )

    def _frame(
        self, source: CameraInput, pair: Pair, calibration: Calibration, camera: str
    ) -> Frame:
        sensor, builder = messages.frame_id(pair.range) or camera, self._builders[source]
        if isinstance(pair.range, CloudView):
            mounting = self.robot.mounting(camera, sensor, pair.stamp_ns)
            return builder.lidar(self._to_rgb(pair.color), pair.range, calibration, mounting)
        depth_calibration = source.depth_info.calibration(source.depth.topic)
        if sensor == camera or depth_calibration is None:
            self._expect_registered(source, pair, camera, sensor)
            registration: tuple[Any, ...] = ()
        else:
            registration = (depth_calibration, self.robot.mounting(camera, sensor, pair.stamp_ns))
        return builder.rgbd(self._to_rgb(pair.color), pair.range, calibration, *registration)

    def _expect_registered(self, source: CameraInput, pair: Pair, camera: str, sensor: str) -> None:
        if sensor == camera:
            return
        topic = source.depth_info.topic
        first_pair_at = self._first_pair_at.setdefault(source, pair.arrived_at)
        if time.monotonic() - first_pair_at < _DEPTH_INFO_WAIT:
            raise NotYetError(f"Nothing has arrived on {topic}.")
        self.notes.warn(
            f"Depth is in the frame {sensor} and colour in {camera}, but nothing arrives on "
            f"{topic}, so depth is taken to be aligned to colour. If it is not, publish that topic."
        )
