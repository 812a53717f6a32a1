"""message_filters, tf2_ros and cv_bridge where ROS has them, and our own parts where not."""

import importlib
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from rclpy.time import Time

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.core.transform_tree import TransformTree, frame_name
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.messages import Message
from splat_slam_ros.io.pairing import StampPairer
from splat_slam_ros.ros.cdr import ImageView

Pairs = list[tuple[Message, Message]]

_QUEUE = 15


def optional_module(name: str, attribute: str) -> Any:
    """None unless it imports and has the attribute."""
    try:
        module = importlib.import_module(name)
    except (ImportError, AttributeError, SystemError):  # the last two come of a wrong NumPy
        return None
    return module if hasattr(module, attribute) else None


class Pairer(Protocol):
    def add(self, message: Message, *, color: bool) -> Pairs:
        """The pairs of colour and range that this message completes."""


class OwnPairer:
    """With `patient`, a pair waits while the next message could be a nearer partner."""

    def __init__(self, tolerance_ns: int, *, patient: bool = False) -> None:
        self._pairer: StampPairer[Message] = StampPairer(tolerance_ns, prompt=True, capacity=_QUEUE)
        self._patient = patient

    def add(self, message: Message, *, color: bool) -> Pairs:
        add = self._pairer.add_color if color else self._pairer.add_depth
        pairs = add(messages.stamp_ns(message), message)
        return pairs if self._patient else pairs + self._pairer.settle()


class FilterPairer:
    def __init__(self, message_filters: Any, tolerance_ns: int) -> None:
        self._filters = {color: message_filters.SimpleFilter() for color in (True, False)}
        # Its bound is exclusive.
        slop = (tolerance_ns + 1000) / SECOND_NS
        self._synchronizer = message_filters.ApproximateTimeSynchronizer(
            list(self._filters.values()), _QUEUE, slop
        )
        self._synchronizer.registerCallback(lambda *pair: self._pairs.append(pair))
        self._pairs: Pairs = []
        self._latest: dict[bool, int] = {}

    def add(self, message: Message, *, color: bool) -> Pairs:
        stamp, latest = messages.stamp_ns(message), self._latest.get(color)
        self._latest[color], self._pairs = stamp, []
        # A full queue drops its lowest stamp, which after a jump back is always the new one.
        if latest is not None and stamp < latest:
            self._synchronizer.queues[0 if color else 1].clear()
        if stamp != latest:
            self._filters[color].signalMessage(message)
        return self._pairs


def make_pairer(tolerance_ns: int) -> Pairer:
    library = optional_module("message_filters", "ApproximateTimeSynchronizer")
    return FilterPairer(library, tolerance_ns) if library else OwnPairer(tolerance_ns)


class OwnTransforms:
    def __init__(self) -> None:
        self.tree = TransformTree()

    def add(self, message: Message, *, static: bool) -> None:
        """Takes a TFMessage."""
        messages.add_transforms(self.tree, message, static=static)

    def lookup(
        self, target: str, source: str, stamp_ns: int | None, tolerance_ns: int = 0
    ) -> Pose | None:
        """As `TransformTree.lookup`."""
        return self.tree.lookup(target, source, stamp_ns, tolerance_ns)


class Tf2Transforms(OwnTransforms):
    """tf2 holds the poses. `tree` holds only who is whose parent, which tf2 does not tell."""

    def __init__(self, tf2_ros: Any) -> None:
        super().__init__()
        self._buffer = tf2_ros.Buffer()
        self._failure = tf2_ros.TransformException
        self._latest: dict[str, int] = {}

    def add(self, message: Message, *, static: bool) -> None:
        for each in message.transforms:
            parent, child = messages.frame_id(each), frame_name(each.child_frame_id)
            if self.tree.parent(child) != parent and not self.tree.add(parent, child, np.eye(4)):
                continue
            if static:
                self._buffer.set_transform_static(each, "tf_static")
                continue
            stamp = messages.stamp_ns(each)
            if stamp < self._latest.get(child, stamp) - SECOND_NS:  # the clock was set back
                self._buffer.clear()
                self._latest.clear()
            self._latest[child] = stamp
            self._buffer.set_transform(each, "tf")

    def lookup(
        self, target: str, source: str, stamp_ns: int | None, tolerance_ns: int = 0
    ) -> Pose | None:
        # To tf2, time 0 means the latest.
        for when in (max(0, stamp_ns or 0), 0):
            with suppress(self._failure):
                found = self._buffer.lookup_transform(target, source, Time(nanoseconds=when))
                if stamp_ns is None or abs(messages.stamp_ns(found) - stamp_ns) <= tolerance_ns:
                    return messages.pose(found.transform.translation, found.transform.rotation)
        return None


def make_transforms() -> OwnTransforms:
    library = optional_module("tf2_ros", "Buffer")
    return Tf2Transforms(library) if library else OwnTransforms()


class ColorConverter:
    """Turns colour into rgb8 by cv_bridge. What it leaves alone, `sources` converts later."""

    _ENCODINGS = ("bgr8", "rgba8", "bgra8", "mono8")

    def __init__(self) -> None:
        # The distributions build it against NumPy 1, and beside NumPy 2 it can crash.
        usable = np.__version__.startswith("1.")
        self._library: Any = optional_module("cv_bridge", "CvBridge") if usable else None
        self._bridge = self._library and self._library.CvBridge()

    def __call__(self, image: Message) -> Message:
        if not (self._bridge and isinstance(image, ImageView)):
            return image
        channels = 1 if image.encoding == "mono8" else len(image.encoding) - 1
        if image.encoding not in self._ENCODINGS or image.step != image.width * channels:
            return image
        try:
            rgb = np.ascontiguousarray(self._bridge.imgmsg_to_cv2(image, "rgb8"))
        except (self._library.CvBridgeError, TypeError, ValueError):
            return image
        return replace(image, encoding="rgb8", step=3 * image.width, data=rgb.reshape(-1).data)
