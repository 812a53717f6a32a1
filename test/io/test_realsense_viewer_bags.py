import struct

import numpy as np
import pytest
import tiny_recordings as tiny
import zstandard
from bag_writer import Messages, typestore
from rosbags import rosbag1, rosbag2

from splat_slam_ros.core import se3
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


COLOR_FROM_DEPTH = se3.make_pose(se3.exp(np.array([0, 0, 0, 0, 0.1, 0]))[:3, :3], [0.015, 0, 0.1])


def db3_entries(packing):
    """The same wall. Colour arrives 25 ms after the depth of its moment, so nearer the next."""
    make = Messages()
    for topic, text in {
        "/device_0/sensor_0/option/Depth_Units/value": "0.000250",
        f"{DEPTH}/camera_info": "width=100;height=60;fx=60;ppx=49.5;fy=60;ppy=29.5;coeffs=0,0,0,0",
        f"{COLOR}/camera_info": "width=64;height=48;fx=60;ppx=30.5;fy=61;ppy=24.5;model=None",
        f"{DEPTH}/tf/ref_1": "rotation=1,0,0,0,1,0,0,0,1;translation=0,0,0",
        f"{COLOR}/tf/ref_1": f"rotation={','.join(map(str, COLOR_FROM_DEPTH[:3, :3].T.flat))};"
        "translation=0.015,0,0.1",
    }.items():
        yield topic, 0, make.make("std_msgs/String", text)
    for index in range(tiny.COUNT):
        early, late = 33_000_000 * index, 33_000_000 * index + 25_000_000
        metadata = make.make("std_msgs/String", f"Frame number=1;timestamp={1.7e12 + 33 * index};")
        wall = np.full((60, 100), 8000 + 40 * index, np.uint16)
        if packing == "png":
            data = bytes(12) + tiny.encoded(".png", wall)
            depth = make.compressed(early, data, "16UC1; compressedDepth png", "Depth")
            data = zstandard.compress(np.full((48, 128), 128, np.uint8).tobytes())
            color = make.compressed(late, data, "YUYV; zstd; 64x48 step=128", "Color")
            endings = "/compressedDepth", "/compressed"
        else:
            depth = make.image(early, wall, "mono16", "Depth")
            color = make.image(late, np.full((48, 64, 3), 130, np.uint8), "rgb8", "Color")
            endings = "", ""
        yield f"{DEPTH}/image/data{endings[0]}", early, depth
        yield f"{DEPTH}/image/metadata", early, metadata
        yield f"{COLOR}/image/data{endings[1]}", late, color
        yield f"{COLOR}/image/metadata", late, metadata


@pytest.mark.parametrize("packing", ["none", "zstd", "png"])
def test_db3_is_read_with_its_own_calibration_and_clock(tmp_path, packing):
    store, connections = typestore(False), {}
    with rosbag2.Writer(tmp_path / "viewer", version=8) as writer:
        for topic, arrival, message in db3_entries(packing):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = bytes(store.serialize_cdr(message, kind))
            data = zstandard.compress(data) if packing == "zstd" else data
            writer.write(connections[topic], arrival, data)
    source = open_source(tmp_path / "viewer/viewer.db3")
    frames = list(source)
    assert (len(frames), source.warnings) == (tiny.COUNT, [])
    normal = COLOR_FROM_DEPTH[:3, 2]
    for index, frame in enumerate(frames):
        assert frame.camera == tiny.CAMERA and (frame.color == 130).all()
        distance = 2 + 0.01 * index + normal @ COLOR_FROM_DEPTH[:3, 3]
        ray = [(50 - 30.5) / 60, (24 - 24.5) / 61, 1]
        assert frame.depth[24, 50] == pytest.approx(distance / (normal @ ray), abs=0.004)
