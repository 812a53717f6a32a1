"""`odom` and TF go on at the rate of an IMU or of the wheels, also when no image comes."""

import numpy as np
import pytest
from outside import Client, matrix, stamp_ns, up
from sensor_msgs.msg import Imu
from stand_ins import RealSense, header, remappings, transforms
from tf2_msgs.msg import TFMessage

from splat_slam_ros.core import se3

PERIOD_NS, READINGS = 10_000_000, 40
TWIST = {"imu": np.array([0, 0, 0, 0, 0, 0.5]), "wheels": np.array([0.4, 0, 0, 0, 0, 0.5])}


@pytest.mark.parametrize("sensor", TWIST)
def test_odom_follows_each_reading_after_the_last_image(sensor, tmp_path):
    options = ["--namespace", "/one/splat_slam", *remappings("/one"), "--only", "tracking"]
    with Client("/one/splat_slam") as client, up(tmp_path, *options):
        imu = client.node.create_publisher(Imu, "/one/splat_slam/imu", 400)
        wheels = client.node.create_publisher(TFMessage, "/one/tf", 400)
        tf = client.record(TFMessage, "/one/tf", 1000)
        client.wait(lambda: imu.get_subscription_count() and wheels.get_subscription_count() == 2)

        def send(stamp, seconds_moving=0.0):
            if sensor == "wheels":
                pose = se3.exp(seconds_moving * TWIST[sensor])
                wheels.publish(transforms(stamp, ("odom", "camera_link", pose)))
            else:
                reading = Imu(header=header(stamp, "camera_link"))
                reading.linear_acceleration.z = 9.81
                reading.angular_velocity.z = 0.5 * (seconds_moving > 0)
                imu.publish(reading)

        camera = RealSense(client, "/one")
        camera.before_frame = lambda stamp, _: [
            send(stamp - n * PERIOD_NS) for n in range(5, -1, -1)
        ]
        for _ in range(6):
            camera.locate(0)
        client.wait(lambda: stamp_ns(camera.poses[-1]) == camera.stamp)
        stamps = [camera.stamp + n * PERIOD_NS for n in range(1, READINGS + 1)]
        for stamp in stamps:
            send(stamp, (stamp - camera.stamp) / 1e9)
        client.wait(lambda: stamp_ns(camera.odometry[-1]) == stamps[-1])

        heard = [stamp_ns(each) for each in camera.odometry]
        assert heard[-READINGS:] == stamps and (np.diff(heard) > 0).all()
        first, last = (matrix(camera.odometry[at].pose.pose) for at in (-READINGS, -1))
        expected = se3.exp((READINGS - 1) * PERIOD_NS / 1e9 * TWIST[sensor])
        assert se3.inverse(first) @ last == pytest.approx(expected, abs=0.02)
        client.wait(lambda: {stamp_ns(t) for each in tf for t in each.transforms} >= set(stamps))
        assert client.status("tracking")["color_delay_ms"] == "0.0"
