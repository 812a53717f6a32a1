"""`odom`, `pose` and TF."""

from collections import deque

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.ros import cdr, qos
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.robot import RobotPose
from splat_slam_ros.settings.frames import FrameSettings
from splat_slam_ros.tracking.dead_reckoning import LONGEST_COAST
from splat_slam_ros.tracking.estimate import UNKNOWN_VARIANCE, Estimate

_MAP_TF_PERIOD = 0.05
# map to odom is dated ahead, so that look-ups at the present need not wait for the next one.
_MAP_TF_LEAD_NS = SECOND_NS // 5
# Images this far from ROS time are a recording, played to nodes without use_sim_time.
_OTHER_CLOCK_NS = 10 * SECOND_NS


class PosePublisher:
    def __init__(self, loop: EventLoop, frames: FrameSettings, sent: deque[bytes]) -> None:
        """Every message on TF is also added to `sent`."""
        node = loop.node
        self._frames, self._sent, self._clock = frames, sent, node.get_clock()
        self._odom = node.create_publisher(Odometry, "odom", qos.reliable(50))
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", qos.reliable(50))
        self._tf = node.create_publisher(TFMessage, "/tf", qos.reliable(100))
        self._odom_from_base: Pose | None = None
        self._odom_stamp_ns, self._interval = -1, 1.0
        self._odom_from_tracker: Pose | None = None  # each new tracker has an odom of its own
        self._map_from_odom: Pose | None = None
        self._stamp_ns = self._clock_offset_ns = self._map_stamp_ns = 0
        loop.every(_MAP_TF_PERIOD, self._publish_map_transform)

    def change_tracker(self) -> None:
        """Odometry goes on from where it is. The map's place is unknown until tracking finds it."""
        self._odom_from_tracker = self._map_from_odom = None

    def keep_base(self) -> None:
        """For when the camera's pose is about to jump and the base's must not."""
        self._odom_from_tracker = None

    def publish_between_frames(self, estimate: Estimate, robot_pose: RobotPose) -> None:
        self._publish_odometry(estimate, robot_pose)

    def publish(self, estimate: Estimate, robot_pose: RobotPose) -> None:
        self._interval = abs(estimate.stamp_ns - self._stamp_ns) / SECOND_NS
        if estimate.stamp_ns < self._stamp_ns:
            self._odom_stamp_ns = estimate.stamp_ns - 1
        elif self._interval > LONGEST_COAST and self._odom_stamp_ns > self._stamp_ns:
            self.keep_base()
        self._stamp_ns = estimate.stamp_ns
        offset = estimate.stamp_ns - self._clock.now().nanoseconds
        self._clock_offset_ns = offset if abs(offset) > _OTHER_CLOCK_NS else 0
        map_from_camera = estimate.map_from_camera
        if map_from_camera is not None and _is_finite(map_from_camera):
            map_from_base = map_from_camera @ se3.inverse(robot_pose.base_from_camera)
            self._publish_pose(map_from_base, _base_covariance(estimate, robot_pose))
        else:
            map_from_camera = None
        own = self._publish_odometry(estimate, robot_pose)
        odom_from_camera = robot_pose.hints.odom_from_camera if robot_pose.external else own
        if map_from_camera is not None and odom_from_camera is not None:
            is_first = self._map_from_odom is None
            self._map_from_odom = map_from_camera @ se3.inverse(odom_from_camera)
            if is_first:
                self._send_map_transform(self._stamp_ns, self._map_from_odom)

    def _continued(self, tracker_from_camera: Pose | None, robot_pose: RobotPose) -> Pose | None:
        if tracker_from_camera is None or not _is_finite(tracker_from_camera):
            return None
        if self._odom_from_tracker is None:
            last = self._odom_from_base
            last = None if last is None else last @ robot_pose.base_from_camera
            known = (last, robot_pose.hints.odom_from_camera, tracker_from_camera)
            start = next(pose for pose in known if pose is not None)
            self._odom_from_tracker = start @ se3.inverse(tracker_from_camera)
        return self._odom_from_tracker @ tracker_from_camera

    def _publish_pose(self, pose: Pose, covariance: Array) -> None:
        numbers = _numbers(pose), _along_fixed_axes(covariance, pose)
        self._pose.publish(cdr.write_pose(self._stamp_ns, self._frames.map, *numbers))

    def _publish_odometry(self, estimate: Estimate, robot_pose: RobotPose) -> Pose | None:
        """Gives odom_from_camera. Stamps only rise, so an overtaken frame is not sent."""
        own = self._continued(estimate.odom_from_camera, robot_pose)
        if own is None or estimate.stamp_ns <= self._odom_stamp_ns:
            return own
        pose = own @ se3.inverse(robot_pose.base_from_camera)
        self._odom_stamp_ns, self._odom_from_base = estimate.stamp_ns, pose
        link, numbers = (estimate.stamp_ns, self._frames.odom, robot_pose.base), _numbers(pose)
        covariance = _base_covariance(estimate, robot_pose)
        velocity = se3.adjoint(robot_pose.base_from_camera) @ estimate.velocity
        velocity = velocity if _is_finite(velocity) else np.zeros(6)
        # A velocity is the difference of two frames' poses.
        twist = velocity, 2 * covariance / min(max(self._interval, 1e-3), 1.0) ** 2
        spread = _along_fixed_axes(covariance, pose)
        self._odom.publish(cdr.write_odometry(*link, numbers, spread, *twist))
        if not (robot_pose.external or robot_pose.base_has_parent):
            self._send(*link, numbers)
        return own

    def _publish_map_transform(self) -> None:
        if self._map_from_odom is None:
            return
        now = self._clock.now().nanoseconds + self._clock_offset_ns
        stamp = max(now, self._stamp_ns) + _MAP_TF_LEAD_NS
        # tf2 complains of a repeated stamp, as when simulated time stands still.
        if stamp != self._map_stamp_ns:
            self._map_stamp_ns = stamp
            self._send_map_transform(stamp, self._map_from_odom)

    def _send_map_transform(self, stamp_ns: int, map_from_odom: Pose) -> None:
        self._send(stamp_ns, self._frames.map, self._frames.odom, _numbers(map_from_odom))

    def _send(self, stamp_ns: int, parent: str, child: str, numbers: Array) -> None:
        frames = self._frames
        is_wanted = frames.publish_map_tf if parent == frames.map else frames.publish_odom_tf
        if is_wanted and _is_finite(numbers):
            self._sent.append(cdr.write_transform(stamp_ns, parent, child, numbers))
            self._tf.publish(self._sent[-1])


def _base_covariance(estimate: Estimate, robot_pose: RobotPose) -> Array:
    base_twist = se3.adjoint(robot_pose.base_from_camera)
    covariance = base_twist @ estimate.covariance @ base_twist.T
    return covariance if _is_finite(covariance) else UNKNOWN_VARIANCE * np.eye(6)


def _numbers(pose: Pose) -> Array:
    return np.concatenate([pose[:3, 3], se3.xyzw_from_pose(pose)])


def _is_finite(values: Array) -> bool:
    return bool(np.isfinite(values).all())


def _along_fixed_axes(covariance: Array, parent_from_base: Pose) -> Array:
    """ROS gives a pose's covariance along the axes of its parent frame."""
    turn = np.zeros((6, 6))
    turn[:3, :3] = turn[3:, 3:] = parent_from_base[:3, :3]
    return (turn @ covariance @ turn.T).ravel()
