"""A bag's topics and messages, whatever its storage."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io import archives
from splat_slam_ros.io.bags import mcap_file, realsense_viewer, ros1_file, sqlite_file, storage
from splat_slam_ros.io.decoding.messages import Message
from splat_slam_ros.io.recording import DamagedFrameError, Notes

IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
CLOUD = "sensor_msgs/msg/PointCloud2"
IMU = "sensor_msgs/msg/Imu"
ODOMETRY = "nav_msgs/msg/Odometry"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
_OLD_TRANSFORMS = "tf/msg/tfMessage"
_CLOCK_RESET_NS = SECOND_NS // 10
_LONGEST_TRANSFER_NS = SECOND_NS // 2  # from exposure to arrival
_TIME, _FILE = 0, 3


@dataclass(frozen=True, eq=False)
class Topic:
    name: str
    kind: str
    encoding: str
    index: Array  # (N, 4) int64 in written order: time of arrival, chunk, offset, file
    stored_kind: str  # differs from `kind` where a recorder writes such messages as text

    def __len__(self) -> int:
        return len(self.index)

    def resets(self) -> Array:
        """(N,) how often the recorder's clock had been set back before each message."""
        times = self.index[:, _TIME]
        return np.cumsum(np.diff(times, prepend=times[0]) < -_CLOCK_RESET_NS)


class Bag:
    def __init__(self, name: Path, paths: Sequence[Path], notes: Notes) -> None:
        self.name = name
        self._notes = notes
        self._files = [_open(path, notes) for path in paths]
        self.topics = _gather(self._files)
        if not self.topics:
            raise InputError(f"{name} holds no message that can be read. Record or copy it again.")
        for path, file in zip(paths, self._files, strict=True):
            if not file.is_whole:
                message = f"{path} is cut off or damaged; it is read as far as it goes."
                notes.skip(DamagedFrameError("cut-off bag", message))
        self._metadata: dict[str, Topic] = {}  # by the topic whose frames it describes
        self._camera_clock_ns = 0  # how far it is ahead of the recorder's
        self._find_camera_clock()

    def of_kind(self, *kinds: str) -> list[Topic]:
        return [topic for topic in self.topics.values() if topic.kind in kinds]

    def first_messages(self, topic: Topic, count: int = 1) -> list[Message]:
        """Those that can be read."""
        found: list[Message] = []
        for place in topic.index[: count + 10].tolist():
            if len(found) < count and (message := self._read(topic, place)) is not None:
                found.append(message)
        return found

    def messages(
        self, topics: Sequence[Topic], follow_resets: bool = False
    ) -> Iterator[tuple[Topic, int, Message]]:
        """Each message with its time of arrival, in that order. Damaged ones are counted."""
        index = np.concatenate([topic.index for topic in topics])
        owner = np.repeat(np.arange(len(topics)), [len(topic) for topic in topics])
        resets = np.concatenate([topic.resets() for topic in topics]) * follow_resets
        for entry in np.lexsort((index[:, _TIME], resets)):
            topic, place = topics[owner[entry]], index[entry].tolist()
            if (message := self._read(topic, place)) is not None:
                yield topic, place[_TIME], message
            elif topic.kind in (*IMAGES, CLOUD):
                fault = f"a message on {topic.name} is cut off, damaged or over the size limit."
                self._notes.skip(DamagedFrameError("damaged message", fault))

    def _read(self, topic: Topic, place: list[int]) -> Message | None:
        message = self._decode(topic, place)
        if message is not None and topic.name in self._metadata:
            exposure = self._exposure_ns(topic.name, place[_TIME])
            if exposure is not None:
                stamp = message.header.stamp
                stamp.sec, stamp.nanosec = divmod(exposure - self._camera_clock_ns, SECOND_NS)
        return message

    def _decode(self, topic: Topic, place: list[int]) -> Message | None:
        _, chunk, offset, file = place
        decode = partial(_decoder(topic.encoding), typename=topic.stored_kind)
        try:
            data = self._files[file].message(chunk, offset)
            if topic.encoding == "cdr":
                return realsense_viewer.translate(topic.name, decode(storage.unpack_message(data)))
            return realsense_viewer.decode(topic.name, data, decode)
        except Exception:  # rosbags' generated decoders raise many kinds on damaged data
            return None

    def _find_camera_clock(self) -> None:
        """Lets RealSense's frames be paired by their exposure, if its sensors share a clock."""
        leads = {}
        for topic in self.of_kind(*IMAGES, IMU):
            metadata = self.topics.get(realsense_viewer.metadata_topic(topic.name) or "")
            if metadata and metadata.kind == realsense_viewer.TEXT:
                self._metadata[topic.name], arrival = metadata, int(topic.index[0, _TIME])
                exposure = self._exposure_ns(topic.name, arrival)
                leads[topic.name] = None if exposure is None else exposure - arrival
        known = [lead for lead in leads.values() if lead is not None]
        if not known or len(known) < len(leads) or max(known) - min(known) > _LONGEST_TRANSFER_NS:
            self._metadata.clear()
        self._camera_clock_ns = min(known, default=0)

    def _exposure_ns(self, name: str, arrival: int) -> int | None:
        metadata = self._metadata[name]
        places = metadata.index[metadata.index[:, _TIME] == arrival].tolist()
        text = self._decode(metadata, places[0]) if places else None
        return None if text is None else realsense_viewer.exposure_ns(text)


def _open(path: Path, notes: Notes) -> storage.BagFile:
    if path.suffix.lower() == ".zstd":
        path = archives.unpack(path, notes) / path.stem
    file = storage.ChunkedFile(path)
    start = file.whole.read(0, min(file.whole.size, 16))
    if start.startswith(ros1_file.MAGIC):
        return ros1_file.Ros1File(path)
    if start.startswith(mcap_file.MAGIC):
        return mcap_file.McapFile(path)
    if start.startswith(sqlite_file.MAGIC):
        return sqlite_file.SqliteFile(path)
    raise InputError(f"{path} does not begin as a ROS 1, MCAP or sqlite3 bag does. Copy it again.")


def _gather(files: Sequence[storage.BagFile]) -> dict[str, Topic]:
    parts: dict[tuple[str, str, str], list[Array]] = {}
    for number, file in enumerate(files):
        for channel in file.channels.values():
            if channel.index and channel.topic and channel.encoding in ("ros1", "cdr"):
                index = np.array(channel.index, np.int64).reshape(-1, 3)
                kind = TRANSFORMS if channel.kind == _OLD_TRANSFORMS else channel.kind
                key = (topic_name(channel.topic), kind, channel.encoding)
                parts.setdefault(key, []).append(np.c_[index, np.full(len(index), number)])
    topics = {}
    for key in sorted(parts):
        index = np.concatenate(parts[key])
        written = np.lexsort((index[:, 2], index[:, 1], index[:, _FILE]))
        name, stored_kind, encoding = key
        kind = realsense_viewer.meant_kind(name, stored_kind) if encoding == "cdr" else stored_kind
        topics[name] = Topic(name, kind, encoding, index[written], stored_kind)
    return topics


def topic_name(name: str) -> str:
    return re.sub("/+", "/", f"/{name}")


@cache
def _decoder(encoding: str) -> Any:
    """The standard messages are the same in every distribution, so a bag's own are not read."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_HUMBLE)
    if TRANSFORMS not in store.types:
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS)
        )
    return store.deserialize_ros1 if encoding == "ros1" else store.deserialize_cdr
