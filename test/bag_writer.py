"""Builds ROS messages and writes them to bags, without ROS."""

from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from splat_slam_ros.core import se3
from splat_slam_ros.core.trajectory import parse_stamp, read_trajectory
from splat_slam_ros.io.datasets.stored_frames import read_color, read_depth


@cache
def typestore(ros1):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if ros1:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(definition, "tf/msg/tfMessage"))
    return store


class Messages:
    """Makes the messages of one generation of ROS."""

    def __init__(self, ros1=False):
        self.ros1 = ros1

    def make(self, kind, /, *values, **fields):
        return typestore(self.ros1).types[kind.replace("/", "/msg/")](*values, **fields)

    def header(self, stamp_ns, frame):
        stamp = self.make("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
        return self.make("std_msgs/Header", *([0] if self.ros1 else []), stamp, frame)

    def image(self, stamp_ns, pixels, encoding, frame="optical", padding=0):
        rows = np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1)
        rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=99)
        layout = (*pixels.shape[:2], encoding, int(pixels.dtype.byteorder == ">"), rows.shape[1])
        return self.make("sensor_msgs/Image", self.header(stamp_ns, frame), *layout, rows.ravel())

    def compressed(self, stamp_ns, data, label, frame="optical"):
        header, payload = self.header(stamp_ns, frame), np.frombuffer(data, np.uint8)
        return self.make("sensor_msgs/CompressedImage", header, label, payload)

    def info(self, stamp_ns, camera, frame="optical", model="plumb_bob"):
        projection = np.hstack([camera.matrix, np.zeros((3, 1))])
        return self.make(
            "sensor_msgs/CameraInfo",
            *(self.header(stamp_ns, frame), camera.height, camera.width, model),
            np.array(camera.distortion or [0.0] * 5),
            *(camera.matrix.ravel(), np.eye(3).ravel(), projection.ravel(), 0, 0),
            self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False),
        )

    def cloud(self, stamp_ns, points, frame="lidar"):
        """`points` is a structured array."""
        codes = {"u4": 6, "f4": 7, "f8": 8}
        fields = [
            self.make("sensor_msgs/PointField", name, offset, codes[dtype.str[1:]], 1)
            for name, (dtype, offset) in points.dtype.fields.items()
        ]
        return self.make(
            "sensor_msgs/PointCloud2",
            *(self.header(stamp_ns, frame), 1, len(points), fields),
            *(points.dtype["x"].byteorder == ">", points.itemsize, points.nbytes),
            *(np.frombuffer(points.tobytes(), np.uint8), False),
        )

    def transforms(self, stamp_ns, *links):
        """Each link is (parent, child, parent_from_child)."""
        stamped = []
        for parent, child, pose in links:
            transform = self.make("geometry_msgs/Transform", *self._pose_parts(pose, "Vector3"))
            header = self.header(stamp_ns, parent)
            stamped.append(self.make("geometry_msgs/TransformStamped", header, child, transform))
        return self.make("tf/tfMessage" if self.ros1 else "tf2_msgs/TFMessage", stamped)

    def imu(self, stamp_ns, turn_rate, acceleration, frame="imu"):
        return self.make(
            "sensor_msgs/Imu",
            self.header(stamp_ns, frame),
            *(self.make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), np.full(9, -1.0)),
            *(self.make("geometry_msgs/Vector3", *turn_rate), np.zeros(9)),
            *(self.make("geometry_msgs/Vector3", *acceleration), np.zeros(9)),
        )

    def odometry(self, stamp_ns, parent, child, pose):
        placed = self.make("geometry_msgs/Pose", *self._pose_parts(pose, "Point"))
        still = self.make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
        twist = self.make("geometry_msgs/Twist", still, still)
        return self.make(
            "nav_msgs/Odometry",
            *(self.header(stamp_ns, parent), child),
            self.make("geometry_msgs/PoseWithCovariance", placed, np.zeros(36)),
            self.make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
        )

    def _pose_parts(self, pose, position_type):
        return (
            self.make(f"geometry_msgs/{position_type}", *pose[:3, 3]),
            self.make("geometry_msgs/Quaternion", *se3.xyzw_from_pose(pose)),
        )


def write_bag(path, storage, entries, compression=None, arrive_at_stamp=False):
    """Writes (topic, message) entries, in this order, to a `ros1`, `sqlite3` or `mcap` bag."""
    store = typestore(storage == "ros1")
    if storage == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        serialize = store.serialize_cdr
        if compression:
            mode = rosbag2.CompressionMode[compression]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections, time_ns = {}, 0
    with writer:
        for topic, message in entries:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            stamp = getattr(message, "transforms", [message])[0].header.stamp
            time_ns = max(0 if arrive_at_stamp else time_ns + 1, stamp.sec * 10**9 + stamp.nanosec)
            writer.write(connections[topic], time_ns, serialize(message, kind))
    return path


def tum_entries(folder, camera, ros1=True, seconds=np.inf):
    """A TUM folder as the benchmark's own bags hold it, with the ground truth on /tf."""
    messages, optical = Messages(ros1), "/openni_rgb_optical_frame"
    truth = read_trajectory(folder / "groundtruth.txt")
    events = [(int(stamp), "tf", index) for index, stamp in enumerate(truth.stamps_ns)]
    for kind in ("rgb", "depth"):
        lines = (folder / f"{kind}.txt").read_text().splitlines()
        rows = [line.split() for line in lines if not line.startswith("#")]
        events += [(parse_stamp(stamp), kind, folder / name) for stamp, name in rows]
    end = min(stamp for stamp, kind, _ in events if kind == "depth") + seconds * 1e9
    for stamp, kind, item in sorted(event for event in events if event[0] < end):
        if kind == "tf":
            links = (("/world", "/kinect", truth.poses[item]), ("/kinect", optical, np.eye(4)))
            yield "/tf", messages.transforms(stamp, *links)
            continue
        yield f"/camera/{kind}/camera_info", messages.info(stamp, camera, optical)
        if kind == "rgb":
            pixels = read_color(item)
            yield "/camera/rgb/image_color", messages.image(stamp, pixels, "rgb8", optical)
        else:
            metres = read_depth(item).astype(np.float32) * np.float32(1 / 5000)
            metres[metres == 0] = np.nan
            yield "/camera/depth/image", messages.image(stamp, metres, "32FC1", optical)
