"""What a bag tells of the robot that carries the camera."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.core.transform_tree import TransformTree, frame_name
from splat_slam_ros.io.bags import realsense_viewer
from splat_slam_ros.io.bags.bag import IMU, ODOMETRY, TRANSFORMS, Bag, Topic
from splat_slam_ros.io.bags.topics import Streams
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message
from splat_slam_ros.sensors.imu import ImuFilter
from splat_slam_ros.settings.frames import FrameSettings

# Motion capture and simulators hang the true pose from this frame.
TRUTH_FRAME = "world"
_ODOMETRY_TOLERANCE_NS = SECOND_NS // 20
_TRANSFORMS_AHEAD = 200


def is_static(topic: Topic) -> bool:
    return topic.name.endswith("tf_static")


class Robot:
    """Follows TF, odometry and the IMU as the bag is read."""

    def __init__(self, bag: Bag, streams: Streams) -> None:
        self._streams = streams
        self._camera = streams.color.frame
        self._tree = TransformTree()
        self._wheels = {stream.topic: TransformTree() for stream in streams.odometry}
        self._imu = ImuFilter()
        self._asked_ns: int | None = None
        self.topics = [*bag.of_kind(TRANSFORMS), *self._wheels]
        self.topics += [streams.imu.topic] if streams.imu else []
        # The first images may come before the transforms that say how the sensors are mounted.
        self._early = TransformTree()
        for topic in bag.of_kind(TRANSFORMS):
            for message in bag.first_messages(topic, _TRANSFORMS_AHEAD if is_static(topic) else 50):
                _add_transforms(self._early, topic, message)
                if is_static(topic):
                    self.note(topic, message)
        for topic in bag.of_kind("geometry_msgs/msg/Transform"):
            for message in bag.first_messages(topic):
                realsense_viewer.add_mounting(self._early, topic.name, message)

    def note(self, topic: Topic, message: Message) -> None:
        if topic.kind == TRANSFORMS:
            _add_transforms(self._tree, topic, message)
        elif topic.kind == ODOMETRY:
            pose = messages.pose(message.pose.pose.position, message.pose.pose.orientation)
            parent, child = message.header.frame_id, message.child_frame_id
            self._wheels[topic].add(parent, child, pose, messages.stamp_ns(message))
        elif topic.kind == IMU:
            turn_rate = messages.vector(message.angular_velocity)
            acceleration = messages.vector(message.linear_acceleration)
            self._imu.add(messages.stamp_ns(message), turn_rate, acceleration)

    def mounting(self, target: str, source: str, stamp_ns: int) -> Pose | None:
        """target_from_source for two parts of the robot, which move slowly if at all."""
        for tree, when in ((self._tree, stamp_ns), (self._tree, None), (self._early, None)):
            if (pose := tree.lookup(target, source, when)) is not None:
                return pose
        return None

    def hints(self, stamp_ns: int, frames: FrameSettings) -> Hints | None:
        base = frames.base or self._level_base(frames)
        base_from_camera = self.mounting(base, self._camera, stamp_ns) if base else None
        odometry = None if frames.odometry == "own" else self._odometry(stamp_ns, frames.odom)
        imu, attitude = self._streams.imu, self._imu.at(stamp_ns)
        imu_from_camera = self.mounting(imu.frame, self._camera, stamp_ns) if imu else None
        since_ns, self._asked_ns = min(self._asked_ns or stamp_ns, stamp_ns), stamp_ns
        if attitude is not None and imu_from_camera is not None:
            rotation = imu_from_camera[:3, :3]
            up, orientation = rotation.T @ attitude.up, attitude.orientation @ rotation
            readings = self._imu.readings(since_ns, se3.inverse(imu_from_camera))
            return Hints(base_from_camera, odometry, up, orientation, readings)
        if base_from_camera is None and odometry is None:
            return None
        return Hints(base_from_camera, odometry)

    def _level_base(self, frames: FrameSettings) -> str | None:
        """The highest ancestor that REP 105 or 120 would call a base."""
        chain = max(self._tree.chain(self._camera), self._early.chain(self._camera), key=len)
        bases = [name for name in chain if name.rpartition("/")[2].startswith("base")]
        return next(
            (name for name in reversed(bases) if name not in (frames.odom, frames.map)), None
        )

    def _odometry(self, stamp_ns: int, odom: str) -> Pose | None:
        chain = self._tree.chain(self._camera)
        if odom in chain[1:]:
            moving = [(self._tree, chain[chain.index(odom) - 1])]
        else:
            moving = [
                (self._wheels[stream.topic], stream.sample.child_frame_id)
                for stream in self._streams.odometry
                if stream.frame == odom
            ]
        for tree, body in moving[:1]:
            odom_from_body = tree.lookup(odom, body, stamp_ns, _ODOMETRY_TOLERANCE_NS)
            body_from_camera = self.mounting(body, self._camera, stamp_ns)
            if odom_from_body is not None and body_from_camera is not None:
                return np.matmul(odom_from_body, body_from_camera)
        return None


def _add_transforms(tree: TransformTree, topic: Topic, message: Message) -> None:
    message.transforms = [
        each for each in message.transforms if frame_name(each.header.frame_id) != TRUTH_FRAME
    ]
    messages.add_transforms(tree, message, static=is_static(topic))
