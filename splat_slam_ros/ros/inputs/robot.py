"""What TF and the IMU tell of the robot that carries the camera."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.hints import Hints, ImuReadings
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io.bags.robot import TRUTH_FRAME
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message
from splat_slam_ros.ros import qos
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.adapters import make_transforms
from splat_slam_ros.ros.inputs.stream import Stream
from splat_slam_ros.sensors.imu import ImuFilter
from splat_slam_ros.settings.frames import FrameSettings

_LOG = logging.getLogger(__name__)

# Seconds that the first frame waits for transforms whose publishers are known.
_FIRST_WAIT = 1.0
# Seconds that a frame waits for outside odometry to reach its stamp.
_ODOMETRY_WAIT = 0.025
_TOLERATED_MISSES = 10
_ODOMETRY_TOLERANCE_NS = SECOND_NS // 10
# A base nearer than this to the lens is the camera's housing, unless its name says otherwise.
_HOUSING_SIZE = 0.15


class NotYetError(Exception):
    """A frame cannot be used until something arrives. The message says what."""


@dataclass(frozen=True, eq=False)
class RobotPose:
    """The camera on the robot, at one stamp."""

    camera: str
    base: str
    base_from_camera: Pose
    external: bool  # someone else owns odom to base
    base_has_parent: bool
    hints: Hints

    def corrected(self, stated_from_camera: Pose) -> "RobotPose":
        """With the camera as it is really mounted."""
        outside = self.hints.odom_from_camera
        outside = None if outside is None else outside @ stated_from_camera
        mounting, hints = (
            self.base_from_camera @ stated_from_camera,
            Hints(odom_from_camera=outside),
        )
        return replace(self, base_from_camera=mounting, hints=hints)

    def of_other_camera(self, other: str, camera_from_other: Pose) -> "RobotPose":
        return replace(self.corrected(camera_from_other), camera=other)


class RobotInput:
    def __init__(self, loop: EventLoop, frames: FrameSettings) -> None:
        # Whoever publishes on TF in this process notes it here, so that it is not read back.
        self.own_transforms: deque[bytes] = deque(maxlen=200)
        self._node, self._frames = loop.node, frames
        self._transforms = make_transforms()
        self._imu_filter, self._imu_frame = ImuFilter(), ""
        self._asked_ns: dict[str, int] = {}  # by camera
        self._odometry_stamps: deque[int] = deque(maxlen=200)
        self._first_asked_at: float | None = None
        self._misses = 0  # frames in a row without outside odometry
        self._warned: set[str] = set()
        loop.subscribe(TFMessage, "/tf", self._on_tf, qos.best_effort(200), raw=True, wakes=False)
        on_static = partial(self._transforms.add, static=True)
        loop.subscribe(TFMessage, "/tf_static", on_static, qos.latched(100), wakes=False)
        read_imu = partial(deserialize_message, message_type=Imu)
        imu = Stream(loop, "imu", {Imu: read_imu}, self._on_imu, depth=400, wakes=False)
        loop.every(0.2, imu.adapt)

    def mounting(self, target: str, source: str, stamp_ns: int) -> Pose:
        """target_from_source for two parts of the robot, which move slowly if at all."""
        if target == source:
            return np.eye(4)
        for when in (stamp_ns, None):
            if (pose := self._transforms.lookup(target, source, when)) is not None:
                return pose
        raise NotYetError(f"The transform from {target} to {source} is missing on TF.")

    def robot_pose(self, camera: str, stamp_ns: int, waited: float) -> RobotPose:
        """`waited` is how long the frame has been held back, in seconds."""
        frames, tree = self._frames, self._transforms.tree
        has_odometry = frames.odom in tree.chain(camera)[1:]
        self._await_publishers(camera, has_odometry)
        base = frames.base or tree.root(camera, (frames.odom, frames.map, TRUTH_FRAME))
        base_from_camera = self.mounting(base, camera, stamp_ns)
        external = frames.odometry == "external" or (frames.odometry == "auto" and has_odometry)
        parent = tree.parent(base)
        if parent and not external and frames.publish_odom_tf:
            self._warn(f"{base} has the parent {parent}, so {frames.odom} is not published as one.")
        level = base.rpartition("/")[2].startswith("base")
        hints = Hints(
            base_from_camera if level or se3.distance(base_from_camera) > _HOUSING_SIZE else None,
            self._odometry(camera, stamp_ns, waited) if external else None,
        )
        hints = self._with_attitude(hints, camera, stamp_ns)
        return RobotPose(camera, base, base_from_camera, external, parent is not None, hints)

    def odometry_after(self, stamp_ns: int, base: str) -> Iterator[tuple[int, Pose]]:
        """Each newer stamp of outside odometry, with odom_from_base."""
        for each in sorted({each for each in self._odometry_stamps if each > stamp_ns}):
            if (pose := self._transforms.lookup(self._frames.odom, base, each)) is not None:
                yield each, pose

    def imu_readings(self, camera: str, since_ns: int) -> ImuReadings | None:
        try:
            return self._imu_filter.readings(
                since_ns, self.mounting(camera, self._imu_frame, since_ns)
            )
        except NotYetError:
            return None

    def _await_publishers(self, camera: str, has_odometry: bool) -> None:
        """Discovery is slower for some topics, and a hasty start would give a frame two parents."""
        now = time.monotonic()
        self._first_asked_at = self._first_asked_at or now
        if now - self._first_asked_at > _FIRST_WAIT or has_odometry:
            return
        count = self._node.count_publishers
        resolve = self._node.resolve_topic_name
        unmounted = self._transforms.tree.parent(camera) is None and count(resolve("/tf_static"))
        if unmounted or (self._frames.odometry != "own" and count(resolve("/tf")) > 1):
            raise NotYetError("TF is not complete yet.")

    def _odometry(self, camera: str, stamp_ns: int, waited: float) -> Pose | None:
        lookup = partial(self._transforms.lookup, self._frames.odom, camera, stamp_ns)
        if (exact := lookup()) is not None:
            self._misses = 0
            return exact
        nearest = lookup(_ODOMETRY_TOLERANCE_NS)
        if nearest is not None and waited < _ODOMETRY_WAIT:
            raise NotYetError("Outside odometry lags behind the camera.")
        self._misses = 0 if nearest is not None else self._misses + 1
        if self._misses > _TOLERATED_MISSES:
            self._warn(
                f"The transform from {self._frames.odom} to {camera} is missing on TF at the "
                f"images' stamps. {self._frames.map} to {self._frames.odom} needs it."
            )
        return nearest

    def _with_attitude(self, hints: Hints, camera: str, stamp_ns: int) -> Hints:
        since_ns = min(self._asked_ns.get(camera) or stamp_ns, stamp_ns)
        self._asked_ns[camera] = stamp_ns
        attitude = self._imu_filter.at(stamp_ns)
        if attitude is None:
            return hints
        try:
            rotation = self.mounting(self._imu_frame, camera, stamp_ns)[:3, :3]
        except NotYetError as error:
            self._warn(f"{error} The IMU is not used without it.")
            return hints
        return replace(
            hints,
            up=rotation.T @ attitude.up,
            orientation=attitude.orientation @ rotation,
            imu=self.imu_readings(camera, since_ns),
        )

    def _on_tf(self, serialized: bytes) -> None:
        if serialized not in reversed(self.own_transforms):
            message = deserialize_message(serialized, TFMessage)
            self._transforms.add(message, static=False)
            for transform in message.transforms:
                if messages.frame_id(transform) == self._frames.odom:
                    self._note_odometry(messages.stamp_ns(transform))

    def _note_odometry(self, stamp_ns: int) -> None:
        if self._odometry_stamps and stamp_ns < self._odometry_stamps[-1]:
            self._odometry_stamps.clear()
        self._odometry_stamps.append(stamp_ns)

    def _on_imu(self, imu: Message) -> None:
        self._imu_frame = messages.frame_id(imu)
        turn_rate = messages.vector(imu.angular_velocity)
        acceleration = messages.vector(imu.linear_acceleration)
        self._imu_filter.add(messages.stamp_ns(imu), turn_rate, acceleration)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _LOG.warning("%s", message)
