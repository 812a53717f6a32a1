"""One pass through a bag, from messages to pairs."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io import pairing
from splat_slam_ros.io.bags.bag import Bag, Topic
from splat_slam_ros.io.bags.robot import Robot
from splat_slam_ros.io.bags.topics import Stream, Streams
from splat_slam_ros.io.calibration import REMEDY, Calibration
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message
from splat_slam_ros.io.frame_builder import FrameBuilder
from splat_slam_ros.io.recording import Pair, Request, repeated_stamp
from splat_slam_ros.settings.frames import FrameSettings

# A pair waits this long for the transforms and the camera_info of its moment.
_PATIENCE_NS = SECOND_NS // 4
_MOST_WAITING = 15


class Playback:
    """Of one camera. In a rig, `first` is the first camera's frame on TF."""

    def __init__(
        self, bag: Bag, streams: Streams, request: Request, index: int = 0, first: str = ""
    ) -> None:
        self._index, self._first = index, first
        self._bag, self._streams, self._request = bag, streams, request
        self._robot = Robot(bag, streams)
        self._builder = FrameBuilder(request.depth_scale, request.notes)
        tolerance = pairing.LIDAR_TOLERANCE_NS if streams.has_lidar else pairing.TOLERANCE_NS
        self._pairer: pairing.StampPairer[Message] = pairing.StampPairer(tolerance, capacity=60)
        self._infos = {
            stream.topic: deque([stream.sample], maxlen=100)
            for stream in (streams.color_info, streams.depth_info)
            if stream
        }
        self._paired = (streams.color.topic, streams.ranges.topic)
        self._unstamped = any(map(self._lacks_stamps, self._paired))

    def pairs(self) -> Iterator[Pair]:
        count = 0
        for color, ranges in self._matched_messages():
            stamp, count = messages.stamp_ns(color), count + 1
            yield Pair(stamp, partial(self._frame, color, ranges), partial(self._hints, stamp))
        color_topic, range_topic = self._paired
        if not count:
            samples = (self._streams.color.sample, self._streams.ranges.sample)
            name = f"{color_topic.name} and {range_topic.name} in {self._bag.name}"
            raise pairing.never_meet(name, *map(messages.stamp_ns, samples))
        if remark := pairing.few_pairs(count + self._pairer.repeated // 2, *map(len, self._paired)):
            self._request.notes.warn(remark)

    def _matched_messages(self) -> Iterator[tuple[Message, Message]]:
        waiting: deque[tuple[int, tuple[Message, Message]]] = deque()
        topics = [*self._robot.topics, *self._infos, *self._paired]
        for topic, arrival, message in self._bag.messages(topics, self._clock_was_reset()):
            while waiting and (
                abs(arrival - waiting[0][0]) > _PATIENCE_NS or len(waiting) > _MOST_WAITING
            ):
                yield waiting.popleft()[1]
            if topic in self._paired:
                waiting += [(arrival, pair) for pair in self._pair(topic, arrival, message)]
            elif topic in self._infos:
                self._infos[topic].append(message)
            else:
                self._robot.note(topic, message)
        yield from (pair for _, pair in waiting)
        yield from self._pairer.flush()

    def _pair(self, topic: Topic, arrival: int, message: Message) -> list[tuple[Message, Message]]:
        if self._unstamped:
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(arrival, SECOND_NS)
        stamp, repeated = messages.stamp_ns(message), self._pairer.repeated
        if topic is not self._streams.color.topic:
            return self._pairer.add_depth(stamp, message)
        pairs = self._pairer.add_color(stamp, message)
        if self._pairer.repeated > repeated:
            self._request.notes.skip(repeated_stamp(stamp))
        return pairs

    def _lacks_stamps(self, topic: Topic) -> bool:
        stamps = list(map(messages.stamp_ns, self._bag.first_messages(topic, 2)))
        if stamps == [0, 0]:
            self._request.notes.warn(f"{topic.name} has no stamps; times of arrival stand in.")
        return stamps == [0, 0]

    def _clock_was_reset(self) -> bool:
        """As opposed to a converter that wrote its images in no order."""
        color, ranges = (int(topic.resets()[-1]) for topic in self._paired)
        return color == ranges and color <= len(self._paired[0]) // 5

    def _frame(self, color: Message, ranges: Message) -> Frame:
        streams, stamp = self._streams, messages.stamp_ns(color)
        calibration = self._request.calibration or self._calibration(
            streams.color_info, streams.color, stamp
        )
        if calibration is None:
            raise InputError(f"{self._bag.name} has no camera_info for its images. {REMEDY}")
        camera, sensor = streams.color.frame, streams.ranges.frame
        camera_from_sensor = self._robot.mounting(camera, sensor, stamp)
        no_transform = f"{self._bag.name} has no transform from {sensor!r} to {camera!r}"
        if streams.has_lidar:
            if camera_from_sensor is None:
                raise InputError(f"{no_transform}. Record /tf_static too.")
            return self._builder.lidar(color, ranges, calibration, camera_from_sensor)
        depth_calibration = self._calibration(streams.depth_info, streams.ranges, stamp)
        if camera != sensor and depth_calibration is None:
            self._request.notes.warn(
                f"Depth is in the frame {sensor!r} and colour in {camera!r}. Without the depth "
                "camera's camera_info, depth is taken to be registered to colour."
            )
        elif camera_from_sensor is None:
            self._request.notes.warn(f"{no_transform}; the two are taken to be in one place.")
            camera_from_sensor = np.eye(4)
        frame = self._builder.rgbd(
            color, ranges, calibration, depth_calibration, camera_from_sensor
        )
        return replace(frame, camera_index=self._index) if self._index else frame

    def _hints(self, stamp: int, frames: FrameSettings) -> Hints | None:
        hints = self._robot.hints(stamp, frames)
        if not self._index:
            return hints
        mounting = self._robot.mounting(self._first, self._streams.color.frame, stamp)
        return replace(hints or Hints(), first_from_camera=mounting)

    def _calibration(self, info: Stream | None, images: Stream, stamp: int) -> Calibration | None:
        if info is None:
            return None
        newest_first = reversed(self._infos[info.topic])
        nearest = min(newest_first, key=lambda each: abs(messages.stamp_ns(each) - stamp))
        return messages.calibration(nearest, rectified="_rect" in images.name)
