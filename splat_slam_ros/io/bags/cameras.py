"""Finds the cameras of a rig in a bag."""

from collections.abc import Sequence

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.io.bags import topics
from splat_slam_ros.io.bags.bag import Bag, topic_name
from splat_slam_ros.io.bags.robot import Robot
from splat_slam_ros.io.bags.topics import SeveralColorsError, Streams
from splat_slam_ros.io.decoding import messages

# No driver takes this much longer than another to deliver an image.
_OTHER_CLOCK_NS = SECOND_NS


def find_cameras(bag: Bag, named: Sequence[str]) -> list[Streams]:
    """By topic name. Several must each have their own depth, and be linked by TF."""
    try:
        return [topics.choose(bag, named)]
    except SeveralColorsError as choice:
        rest = [name for name in named if topic_name(name) not in choice.names]
        cameras = _with_own_depth(bag, sorted(choice.names), rest)
        if not cameras:
            raise
        first, robot = cameras[0].color, Robot(bag, cameras[0])
        for other in (each.color for each in cameras[1:]):
            if robot.mounting(first.frame, other.frame, messages.stamp_ns(other.sample)) is None:
                raise InputError(
                    f"{choice} To map with all of them, record TF that links {first.frame!r} to "
                    f"{other.frame!r}."
                ) from None
        return cameras


def other_clock(cameras: Sequence[Streams]) -> str | None:
    """A warning, if the cameras' stamps differ by more than their times of arrival do."""
    colors = [each.color for each in cameras]
    leads = [messages.stamp_ns(each.sample) - int(each.topic.index[0, 0]) for each in colors]
    for color, lead in zip(colors, leads, strict=True):
        if abs(lead - leads[0]) > _OTHER_CLOCK_NS:
            return (
                f"{color.name} is stamped {(lead - leads[0]) / SECOND_NS:+.1f} s from "
                f"{colors[0].name}, so they do not seem to share a clock, and the map will be "
                "wrong. Stamp both by one clock, or choose one with --topic NAME."
            )
    return None


def _with_own_depth(bag: Bag, colors: list[str], named: list[str]) -> list[Streams]:
    try:
        cameras = [topics.choose(bag, [color, *named]) for color in colors]
    except InputError:
        return []
    frames = {each.color.frame for each in cameras}
    depths = {each.ranges.name for each in cameras if not each.has_lidar}
    return cameras if len(frames) == len(depths) == len(cameras) else []
