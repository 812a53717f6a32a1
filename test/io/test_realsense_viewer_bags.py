import struct

import numpy as np
import pytest
import tiny_recordings as tiny
from bag_writer import Messages, typestore
from rosbags import rosbag1

from splat_slam_ros.core.camera import Camera
from splat_slam_ros.io import open_source

MAKE = Messages(ros1=True)
DEPTH, COLOR = "/device_0/sensor_0/Depth_0", "/device_0/sensor_1/Color_0"


def ahead(metres):
    return MAKE.make(
        "geometry_msgs/Transform",
        MAKE.make("geometry_msgs/Vector3", 0.0, 0.0, metres),
        MAKE.make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0),
    )


def entries(version):
    """A wall 2 m from a wide depth camera, which stands 0.1 m in front of the colour camera."""
    yield "/device_0/sensor_0/option/Depth Units/value", MAKE.make("std_msgs/Float32", 0.00025)
    yield f"{DEPTH}/info/camera_info", MAKE.info(0, Camera(100, 60, 60, 60, 49.5, 29.5), "")
    yield f"{COLOR}/info/camera_info", MAKE.info(0, tiny.CAMERA, "", "Inverse Brown Conrady")
    yield f"{DEPTH}/tf/0", ahead(0.0)
    yield f"{COLOR}/tf/0", ahead(0.1)
    wall = np.full((60, 100), 8000, np.uint16)
    for index, stamp in enumerate(tiny.STAMPS):
        infrared = MAKE.image(stamp, wall.astype(np.uint8), "8UC1", version)
        yield "/device_0/sensor_0/Infrared_1/image/data", infrared
        yield f"{DEPTH}/image/data", MAKE.image(stamp, wall, "mono16", version)
        yield f"{COLOR}/image/data", MAKE.image(stamp, tiny.color(index), "rgb8", version)


@pytest.mark.parametrize(("version", "trailer"), [("0", b""), ("1", struct.pack("<f", 0.00025))])
def test_depth_is_scaled_and_registered(tmp_path, version, trailer):
    store, connections = typestore(True), {}
    with rosbag1.Writer(tmp_path / "viewer.bag") as writer:
        for number, (topic, message) in enumerate(entries(version), 1):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = bytes(store.serialize_ros1(message, kind))
            writer.write(connections[topic], number, data + trailer * kind.endswith("Image"))
    source = open_source(tmp_path / "viewer.bag")
    frames = list(source)
    assert [frame.stamp_ns for frame in frames] == tiny.STAMPS
    assert source.warnings == []
    assert frames[-1].camera == tiny.CAMERA
    assert np.array_equal(frames[-1].color, tiny.color(tiny.COUNT - 1))
    assert np.allclose(frames[-1].depth, 2.1)
