"""Input as drivers send it. Where ROS has message_filters and tf2_ros, they are what is tested."""

import array
import itertools
import struct
import time
from dataclasses import replace

import cv2
import numpy as np
import pytest
from outside import LATCHED, PATIENCE, Client
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Imu, PointCloud2, PointField
from stand_ins import OPTICAL, camera_info, header, image, millimetres, transforms

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.ros.bringup import Bringup
from splat_slam_ros.ros.environment import ros_node
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.sensors import Sensors
from splat_slam_ros.ros.inputs.silence import explain_silence
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.loader import with_settings

CAMERA = Camera(64, 48, 50.0, 50.0, 31.5, 23.5)
COLOR = np.broadcast_to(np.array([200, 100, 30], np.uint8), (48, 64, 3)).copy()
DEPTH = np.tile(np.repeat(np.float32([1.0, 2.0]), 32), (48, 1))
MOUNTING = se3.make_pose(se3.BODY_FROM_OPTICAL[:3, :3], np.array([0.2, 0.0, 0.5]))
_ROBOTS = itertools.count()


class Bench:
    """Tracking's inputs and a driver, in a robot's namespace that no other test uses."""

    def __init__(self, driver, node):
        self.driver, self.node, self.loop = driver, node, EventLoop(node)
        self.robot = node.get_namespace().removesuffix("/splat_slam")
        self._publishers, self.stamp = {}, 10**9

    def start(self, **settings):
        self.sensors = Sensors(self.loop, with_settings(Config(), settings))
        return self

    def publish(self, topic, message, qos=10):
        if topic not in self._publishers:
            name = f"{self.robot}/{topic if topic.startswith('tf') else 'splat_slam/' + topic}"
            qos = LATCHED if topic == "tf_static" else qos
            self._publishers[topic] = self.driver.create_publisher(type(message), name, qos)
        self._publishers[topic].publish(message)

    def until(self, result, messages, qos=10):
        """Publishes `messages(stamp)`, over the usual three, until there is a result."""
        deadline = time.monotonic() + PATIENCE
        while not (found := result()):
            assert time.monotonic() < deadline, explain_silence(self.node, self.sensors)
            self.stamp += 100_000_000
            usual = {
                "color/camera_info": camera_info(self.stamp, CAMERA),
                "color/image": image(self.stamp, COLOR, "rgb8"),
                "depth/image": image(self.stamp, DEPTH, "32FC1"),
            }
            for topic, message in (usual | messages(self.stamp)).items():
                if message is not None:
                    self.publish(topic, message, qos)
            time.sleep(0.02)
            self.loop.spin_once(0.0)
        return found

    def observe(self, messages=lambda stamp: {}, qos=10, wanted=lambda observation: True):
        def result():
            observation = self.sensors.take()
            return observation if observation and wanted(observation) else None

        return self.until(result, messages, qos)

    def explains(self, words, messages):
        def result():
            assert self.sensors.take() is None
            return all(word in explain_silence(self.node, self.sensors) for word in words)

        return self.until(result, messages)


@pytest.fixture(scope="module")
def driver():
    with Client("/drivers") as client:
        yield client.node


@pytest.fixture
def active_map(driver):
    bringup = Bringup(namespace=f"/active_map{next(_ROBOTS)}/splat_slam")
    with ros_node("tracking", bringup.namespace, bringup.ros_arguments()) as node:
        yield Bench(driver, node)


def compressed(stamp, label, data):
    return CompressedImage(header=header(stamp), format=label, data=array.array("B", data))


def test_every_encoding_gives_the_same_frame_with_padded_rows(active_map):
    opaque = np.full((48, 64, 1), 255, np.uint8)
    cases = [
        ("rgb8", COLOR, "16UC1", millimetres(DEPTH)),
        ("bgr8", COLOR[..., ::-1], "32FC1", DEPTH),
        ("rgba8", np.dstack([COLOR, opaque]), "16UC1", millimetres(DEPTH)),
        ("bgra8", np.dstack([COLOR[..., ::-1], opaque]), "32FC1", DEPTH),
        ("mono8", COLOR[..., 0], "16UC1", millimetres(DEPTH)[::2, ::2]),
    ]
    active_map.start()
    for (coding, color, unit, depth), padding in itertools.product(cases, (0, 8)):
        begin = active_map.stamp
        frame = active_map.observe(
            lambda stamp, c=(color, coding), d=(depth, unit), p=padding: {
                "color/image": image(stamp, *c, padding=p),
                "depth/image": image(stamp, *d, padding=p),
            },
            wanted=lambda observation, begin=begin: observation.frame.stamp_ns > begin,
        ).frame
        assert np.array_equal(frame.color, COLOR[..., [0, 0, 0]] if coding == "mono8" else COLOR)
        assert frame.depth == pytest.approx(DEPTH) and frame.camera == CAMERA


def test_best_effort_with_approximate_stamps_and_distortion(active_map):
    camera = replace(CAMERA, distortion=(0.1, -0.05, 0.001, 0.002, 0.01))
    frame = active_map.start().observe(
        lambda stamp: {
            "color/camera_info": camera_info(stamp, camera),
            "depth/image": image(stamp + 12_000_000, DEPTH, "32FC1"),
        },
        qos_profile_sensor_data,
    ).frame  # fmt: skip
    assert frame.camera == camera and frame.depth_stamp_ns - frame.stamp_ns == 12_000_000


def test_compressed_topics_are_found_by_themselves(active_map):
    jpeg = cv2.imencode(".jpg", COLOR[..., ::-1])[1].tobytes()
    png = struct.pack("<iff", 0, 0, 0) + cv2.imencode(".png", millimetres(DEPTH))[1].tobytes()
    observation = active_map.start().observe(
        lambda stamp: {
            "color/image": None,
            "depth/image": None,
            "color/image/compressed": compressed(stamp, "rgb8; jpeg compressed bgr8", jpeg),
            "depth/image/compressedDepth": compressed(stamp, "16UC1; compressedDepth png", png),
        }
    )
    assert np.abs(observation.frame.color.astype(int) - COLOR).max() < 4
    assert observation.frame.depth == pytest.approx(DEPTH)


def test_depth_from_another_camera_is_registered(active_map):
    beside = se3.make_pose(np.eye(3), np.array([0.2, 0.0, 0.0]))
    active_map.publish("tf_static", transforms(0, (OPTICAL, "infrared", beside)))
    observation = active_map.start().observe(
        lambda stamp: {
            "depth/image": image(stamp, DEPTH, "32FC1", "infrared"),
            "depth/camera_info": camera_info(stamp, CAMERA, "infrared"),
        },
        wanted=lambda observation: observation.frame.depth[24, 0] == 0,
    )
    # At 1 m, 0.2 m is 10 pixels.
    assert observation.frame.depth[24, [9, 10, 41, 42]] == pytest.approx([0, 1, 1, 2])


def test_a_lidar_stands_in_for_depth(active_map):
    camera_from_lidar = se3.inverse(se3.BODY_FROM_OPTICAL)
    active_map.publish("tf_static", transforms(0, (OPTICAL, "velodyne", camera_from_lidar)))
    wall = np.float32([(8.0, y, z) for y in np.arange(-3, 3, 0.1) for z in np.arange(-1, 1, 0.1)])

    def cloud(stamp):
        fields = [
            PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")
        ]
        message = PointCloud2(header=header(stamp, "velodyne"), height=1, width=len(wall))
        message.fields, message.point_step, message.row_step = fields, 12, wall.nbytes
        message.data = array.array("B", wall.tobytes())
        return message

    frame = (
        active_map.start()
        .observe(lambda at: {"depth/image": None, "points": cloud(at + 10**7)})
        .frame
    )
    assert np.array_equal(frame.scan.points, wall)
    assert frame.scan.camera_from_lidar == pytest.approx(camera_from_lidar)
    assert set(frame.depth.ravel()) == {0, 8}


def test_mounting_odometry_and_gravity_become_hints(active_map):
    links = (("base_link", OPTICAL, MOUNTING), ("base_link", "imu", np.eye(4)))
    active_map.publish("tf_static", transforms(0, *links))

    def driven(stamp):
        return se3.make_pose(np.eye(3), np.array([stamp / 1e9, 0.0, 0.0]))

    def robot(stamp):
        imu, later = Imu(header=header(stamp, "imu")), stamp + 30_000_000
        imu.linear_acceleration.z = 9.8
        return {"imu": imu, "tf": transforms(later, ("odom", "base_link", driven(later)))}

    def has_all(observation):
        hints = observation.robot_pose.hints
        return hints.up is not None and hints.odom_from_camera is not None

    observation = active_map.start().observe(robot, wanted=has_all)
    hints = observation.robot_pose.hints
    assert observation.robot_pose.base == "base_link"
    assert hints.base_from_camera == pytest.approx(MOUNTING)
    assert hints.up == pytest.approx([0, -1, 0], abs=1e-9)
    truth = driven(observation.frame.stamp_ns) @ MOUNTING
    assert (
        hints.odom_from_camera == pytest.approx(truth, abs=0.1) and observation.robot_pose.external
    )


def test_a_damaged_image_costs_only_its_frame_and_time_may_run_backwards(active_map):
    active_map.start().observe()

    def cut_off(stamp):
        message = image(stamp, COLOR, "rgb8")
        message.data = message.data[:100]
        return {"color/image": message}

    active_map.until(
        lambda: active_map.sensors.take() is None and active_map.sensors.notes.skipped, cut_off
    )
    active_map.stamp = 0
    active_map.observe(wanted=lambda observation: observation.frame.stamp_ns < 10**9)


def test_silence_names_the_topic_and_a_likely_one(active_map):
    active_map.start().explains(
        ["depth/image is silent: nobody publishes it", "my_depth"],
        lambda stamp: {"depth/image": None, "my_depth": image(stamp, DEPTH, "32FC1")},
    )


def test_silence_names_stamps_that_never_match(active_map):
    late = 50 * 10**9
    active_map.start().explains(
        ["never match", "+50.000 s"], lambda at: {"depth/image": image(at + late, DEPTH, "32FC1")}
    )


def test_silence_names_a_missing_transform(active_map):
    active_map.start(**{"frames.base": "chassis"}).explains([f"chassis to {OPTICAL}"], lambda _: {})
