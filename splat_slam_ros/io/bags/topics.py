"""Finds the camera's topics in a bag."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io.bags.bag import (
    CAMERA_INFO,
    CLOUD,
    IMAGES,
    IMU,
    ODOMETRY,
    Bag,
    Topic,
    topic_name,
)
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message

_TRANSPORT = re.compile(r"/compressed(Depth)?$")
_NOT_DEPTH = re.compile(r"(^|[/_])(ir|infra\w*|confidence|thermal)($|[/_])", re.IGNORECASE)
# Ground truth, and what this package itself published while the bag was recorded.
_NO_SENSOR = re.compile(r"/splat_slam/|truth|(^|[/_])gt($|[/_])|mocap", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Stream:
    topic: Topic
    sample: Message

    @property
    def name(self) -> str:
        return self.topic.name

    @property
    def frame(self) -> str:
        return messages.frame_id(self.sample)

    @property
    def namespace(self) -> str:
        return _TRANSPORT.sub("", self.name).rpartition("/")[0]


@dataclass(frozen=True)
class Streams:
    color: Stream
    ranges: Stream  # depth images, or a LiDAR's clouds
    color_info: Stream | None
    depth_info: Stream | None
    imu: Stream | None
    odometry: tuple[Stream, ...]

    @property
    def has_lidar(self) -> bool:
        return self.ranges.topic.kind == CLOUD


class SeveralColorsError(InputError):
    def __init__(self, message: str, names: list[str]) -> None:
        super().__init__(message)
        self.names = names


class _Chooser:
    def __init__(self, bag: Bag, named: Sequence[str]) -> None:
        self._bag = bag
        self.named = set(map(topic_name, named))
        usable = bag.of_kind(*IMAGES, CAMERA_INFO, CLOUD, IMU, ODOMETRY)
        if unknown := self.named - {topic.name for topic in usable}:
            raise InputError(
                f"{bag.name} has no sensor topic {min(unknown)}. Give --topic one of: "
                f"{', '.join(topic.name for topic in usable)}."
            )
        self._streams = [
            Stream(topic, sample) for topic in usable for sample in bag.first_messages(topic)
        ]

    def of_kind(self, *kinds: str) -> list[Stream]:
        return [stream for stream in self._streams if stream.topic.kind in kinds]

    def narrow(self, streams: list[Stream], *likings: Callable[[Stream], int]) -> list[Stream]:
        """Keeps the best by each liking in turn. What the user named comes before all."""
        for liking in (
            lambda stream: stream.name in self.named,
            lambda stream: not _NO_SENSOR.search(stream.name),
            *likings,
        ):
            best = max(map(liking, streams), default=0)
            streams = [stream for stream in streams if liking(stream) == best]
        return streams

    def only(self, streams: list[Stream], what: str) -> Stream:
        if len(streams) > 1:
            raise InputError(
                f"{self._bag.name} has several {what} topics: "
                f"{', '.join(stream.name for stream in streams)}. Choose one with --topic NAME."
            )
        if not streams:
            listed = ", ".join(list(self._bag.topics)[:40])
            raise InputError(f"{self._bag.name} has no {what} topic; record one. It has: {listed}.")
        return streams[0]


def choose(bag: Bag, named: Sequence[str]) -> Streams:
    chooser = _Chooser(bag, named)
    images = chooser.of_kind(*IMAGES)
    depths = [stream for stream in images if _is_depth(stream, chooser.named)]
    clouds = chooser.of_kind(CLOUD)
    ranges = chooser.narrow(depths + clouds, lambda stream: stream in depths)
    color = _choose_color(chooser, [stream for stream in images if stream not in depths], ranges)
    ranges = chooser.narrow(
        ranges,
        lambda stream: stream in depths and stream.frame == color.frame,
        lambda stream: stream in depths and _kinship(stream, color),
        lambda stream: stream in depths and messages.is_depth(stream.sample),
        lambda stream: not _has_raw_twin(stream, images),
    )
    chosen = chooser.only(ranges, "depth or LiDAR")
    color_info, depth_info = _choose_infos(chooser, color, chosen)
    imus = [stream for stream in chooser.of_kind(IMU) if _has_both_sensors(bag, stream.topic)]
    imus = chooser.narrow(imus, lambda stream: _kinship(stream, color))
    odometry = chooser.narrow(chooser.of_kind(ODOMETRY))
    wheels = [s for s in odometry if s.name in chooser.named or not _NO_SENSOR.search(s.name)]
    return Streams(color, chosen, color_info, depth_info, next(iter(imus), None), tuple(wheels))


def unaligned_depth(bag: Bag, streams: Streams) -> str | None:
    """A warning, if depth shares colour's frame although its own camera_info shows another view."""
    depth, color_info = streams.ranges, streams.color_info
    own = bag.topics.get(f"{depth.namespace}/camera_info")
    if streams.has_lidar or depth.frame != streams.color.frame or not color_info or not own:
        return None
    infos = [color_info.sample, *(bag.first_messages(own) if own.kind == CAMERA_INFO else [])]
    zooms = [each.pinhole[0] / each.size[0] for each in map(_stated, infos) if each and each.size]
    if len(zooms) < 2 or not min(zooms) > 0 or max(zooms) < 1.05 * min(zooms):
        return None
    return (
        f"{depth.name} is in the colour camera's frame, so it is taken to be registered to colour, "
        f"but {own.name} has another field of view. If it is not, give it a frame of its own."
    )


def _stated(info: Message) -> Calibration | None:
    try:
        return messages.calibration(info)
    except InputError:
        return None


def _choose_color(chooser: _Chooser, pictures: list[Stream], ranges: list[Stream]) -> Stream:
    colors = chooser.narrow(
        pictures,
        lambda stream: not _is_grey(stream.sample) and not _NOT_DEPTH.search(stream.name),
        lambda stream: not _has_raw_twin(stream, pictures),
        lambda stream: len(ranges) == 1 and stream.frame == ranges[0].frame,
        lambda stream: len(ranges) == 1 and _kinship(stream, ranges[0]),
    )
    try:
        return chooser.only(colors, "colour image")
    except InputError as error:
        if not colors:
            raise
        raise SeveralColorsError(str(error), [stream.name for stream in colors]) from None


def _choose_infos(
    chooser: _Chooser, color: Stream, ranges: Stream
) -> tuple[Stream | None, Stream | None]:
    infos = chooser.of_kind(CAMERA_INFO)
    is_apart = ranges.frame != color.frame and ranges.topic.kind != CLOUD
    of_depth = [info for info in infos if is_apart and info.frame == ranges.frame]
    of_color = chooser.narrow(
        [info for info in infos if info not in of_depth],
        lambda info: info.frame == color.frame,
        lambda info: _kinship(info, color),
    )
    of_depth = chooser.narrow(of_depth, lambda info: _kinship(info, ranges))
    if len({messages.calibration(info.sample).pinhole for info in of_color}) > 1:
        chooser.only(of_color, "camera_info")
    return next(iter(of_color), None), next(iter(of_depth), None)


def _is_depth(stream: Stream, named: set[str]) -> bool:
    if messages.is_depth(stream.sample):
        return stream.name in named or not _NOT_DEPTH.search(stream.name)
    # A picture of depth is kept among the depth topics, so that its fault gets named.
    tail = _TRANSPORT.sub("", stream.name).lower().split("/")[-2:]
    return any(re.match(r"(aligned_)?depth(?!_?cam)", part) for part in tail)


def _is_grey(image: Message) -> bool:
    label = image.encoding if hasattr(image, "encoding") else image.format
    return bool(label.lower().startswith(("mono", "8uc1")))


def _has_raw_twin(stream: Stream, others: list[Stream]) -> bool:
    raw = _TRANSPORT.sub("", stream.name)
    return raw != stream.name and any(other.name == raw for other in others)


def _kinship(first: Stream, second: Stream) -> int:
    """How many leading parts their namespaces share."""
    pairs = list(zip(first.namespace.split("/"), second.namespace.split("/"), strict=False))
    return next((i for i, (left, right) in enumerate(pairs) if left != right), len(pairs))


def _has_both_sensors(bag: Bag, topic: Topic) -> bool:
    """Leaves out a lone accelerometer, such as the Kinect's, whose axes follow no convention."""
    samples = bag.first_messages(topic, 10)
    forces = {tuple(messages.vector(sample.linear_acceleration)) for sample in samples}
    turns = any(messages.vector(sample.angular_velocity).any() for sample in samples)
    # A simulated IMU at rest reads no turn either, but then its force is constant too.
    return forces != {(0.0, 0.0, 0.0)} and (turns or len(forces) == 1)
