"""The camera's and the LiDAR's topics, paired by stamp."""

import time
from collections import deque
from dataclasses import dataclass
from functools import partial

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message
from splat_slam_ros.io.pairing import LIDAR_TOLERANCE_NS
from splat_slam_ros.ros import cdr
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.adapters import OwnPairer, Pairs, make_pairer
from splat_slam_ros.ros.inputs.stream import Stream
from splat_slam_ros.settings.ros import RosSettings

_STAMP_END = 12  # bytes of a serialised message, up to its frame_id
_ADAPT_PERIOD = 0.1
_DEPTH_PREFERRED_FOR = 2.0
_TRUST_IN_EXACT_STAMPS = 12  # images


@dataclass(frozen=True, eq=False)
class Pair:
    color: Message
    range: Message  # a depth image or a cloud
    arrived_at: float  # on the steady clock

    @property
    def stamp_ns(self) -> int:
        return messages.stamp_ns(self.color)


class InfoStream(Stream):
    """A camera_info, which is parsed only when it changes."""

    def __init__(self, loop: EventLoop, name: str) -> None:
        super().__init__(loop, name, {CameraInfo: bytes}, self._keep, depth=1, wakes=False)
        self._serialized = b""
        self._calibration: Calibration | None = None

    def calibration(self, image_topic: str) -> Calibration | None:
        if self._calibration is None and self._serialized:
            message = deserialize_message(self._serialized, CameraInfo)
            self._calibration = messages.calibration(message, rectified="_rect" in image_topic)
        return self._calibration

    def _keep(self, serialized: bytes) -> None:
        if serialized[_STAMP_END:] != self._serialized[_STAMP_END:]:
            self._serialized, self._calibration = serialized, None


class CameraInput:
    """Holds the newest pair. An older one that nobody took is dropped."""

    def __init__(self, loop: EventLoop, settings: RosSettings, prefix: str = "") -> None:
        self.prefix = prefix
        self.obstacle = ""  # why the newest pair gave no frame
        self.handled_stamp_ns = -1
        self.newest: Pair | None = None
        self.pairs = 0
        self.dropped = 0
        self.paired_at = self.used_at = time.monotonic()
        self.stamps: dict[str, int] = {}  # the latest of "color" and of "range"
        self._depth_pairer = make_pairer(round(settings.max_stamp_gap * SECOND_NS))
        self._exact_pairer = make_pairer(0)
        self._since_equal_stamps = _TRUST_IN_EXACT_STAMPS
        self._recent = {color: deque[int](maxlen=4) for color in (True, False)}
        self._scan_pairer = OwnPairer(LIDAR_TOLERANCE_NS, patient=True)
        readers = {Image: cdr.read_image, CompressedImage: cdr.read_compressed_image}
        if settings.transport == "compressed":
            readers = {CompressedImage: cdr.read_compressed_image}
        images = partial(Stream, loop, readers=readers)
        suffixes = partial(_suffixes, settings.transport)
        self.color = images(
            f"{prefix}color/image", callback=self._on_color, suffixes=suffixes("compressed")
        )
        self.depth = images(
            f"{prefix}depth/image",
            callback=self._on_depth,
            suffixes=suffixes("compressedDepth", "compressed"),
        )
        self.points = Stream(
            loop, f"{prefix}points", {PointCloud2: cdr.read_cloud}, self._on_points
        )
        self.color_info = InfoStream(loop, f"{prefix}color/camera_info")
        self.depth_info = InfoStream(loop, f"{prefix}depth/camera_info")
        loop.every(_ADAPT_PERIOD, self._adapt)

    def hold(self, obstacle: str) -> None:
        self.obstacle = obstacle

    def release(self, fault: str = "") -> None:
        """The newest pair has become a frame, unless it had this fault."""
        assert self.newest is not None
        self.handled_stamp_ns, self.newest, self.obstacle = self.newest.stamp_ns, None, fault
        self.used_at = self.used_at if fault else time.monotonic()

    def _adapt(self) -> None:
        for stream in (self.color, self.depth, self.points, self.color_info, self.depth_info):
            stream.adapt()

    def _on_color(self, image: Message) -> None:
        self.stamps["color"] = messages.stamp_ns(image)
        self._pair(image, color=True)
        if self.depth.silence > _DEPTH_PREFERRED_FOR:
            self._keep(self._scan_pairer.add(image, color=True))

    def _on_depth(self, image: Message) -> None:
        self.stamps["range"] = messages.stamp_ns(image)
        self._pair(image, color=False)

    def _pair(self, image: Message, *, color: bool) -> None:
        """A driver that stamps both alike is not given the neighbour of an image that is late."""
        is_exact = self._since_equal_stamps < _TRUST_IN_EXACT_STAMPS
        self._keep((self._exact_pairer if is_exact else self._depth_pairer).add(image, color=color))
        stamp = messages.stamp_ns(image)
        self._recent[color].append(stamp)
        is_equal = stamp in self._recent[not color]
        self._since_equal_stamps = 0 if is_equal else self._since_equal_stamps + 1

    def _on_points(self, cloud: Message) -> None:
        if self.depth.silence > _DEPTH_PREFERRED_FOR:
            self.stamps["range"] = messages.stamp_ns(cloud)
            self._keep(self._scan_pairer.add(cloud, color=False))

    def _keep(self, pairs: Pairs) -> None:
        for color, other in pairs:
            self.pairs += 1
            self.dropped += self.newest is not None
            self.paired_at = time.monotonic()
            self.newest = Pair(color, other, self.paired_at)


def _suffixes(transport: str, *compressed: str) -> list[str]:
    raw = [] if transport == "compressed" else [""]
    return raw + [f"/{name}" for name in compressed if transport != "raw"]
