"""Bags as recordings."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.core.transform_tree import TransformTree
from splat_slam_ros.io.bags import realsense_viewer, topics
from splat_slam_ros.io.bags.bag import TRANSFORMS, Bag
from splat_slam_ros.io.bags.cameras import find_cameras, other_clock
from splat_slam_ros.io.bags.playback import Playback
from splat_slam_ros.io.bags.robot import TRUTH_FRAME, is_static
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.recording import DamagedFrameError, Notes, Pair, Recording, Request

_FRAMES_TRIED = 5


def read(path: Path, files: list[Path], request: Request) -> Recording:
    bag = Bag(path, files, request.notes)
    cameras = find_cameras(bag, request.topics)
    if remark := other_clock(cameras):
        request.notes.warn(remark)
    first = cameras[0]
    rig = {
        streams.color.name: _camera_pairs(bag, streams, request, index, first.color.frame)
        for index, streams in enumerate(cameras)
    }
    count = min(len(first.color.topic), len(first.ranges.topic))
    return Recording(
        "bag", count, rig[first.color.name], first.has_lidar, rig if cameras[1:] else {}
    )


def _camera_pairs(
    bag: Bag, streams: topics.Streams, request: Request, index: int, first: str
) -> Callable[[], Iterable[Pair]]:
    if remark := topics.unaligned_depth(bag, streams):
        request.notes.warn(remark)
    request = replace(request, depth_scale=request.depth_scale or _stated_scale(bag, streams))
    _try_first_frames(Playback(bag, streams, request, index, first), request.notes)
    return lambda: Playback(bag, streams, request, index, first).pairs()


def _stated_scale(bag: Bag, streams: topics.Streams) -> float | None:
    for topic in bag.of_kind("std_msgs/msg/Float32"):
        match = realsense_viewer.DEPTH_UNIT.fullmatch(topic.name)
        if match and streams.ranges.name.startswith(match[1]):
            units = [each.data for each in bag.first_messages(topic)]
            return next((round(1 / unit, 2) for unit in units if 0 < unit <= 1), None)
    return None


def _try_first_frames(playback: Playback, notes: Notes) -> None:
    """So that a fault of the whole bag shows at once."""
    counted = notes.skipped.copy()
    for pair in islice(playback.pairs(), _FRAMES_TRIED):
        try:
            pair.load()
            break
        except DamagedFrameError as fault:
            if fault.cause in ("not a depth image", "unknown encoding", "depth of another shape"):
                raise InputError(str(fault)) from None
    notes.skipped = counted


def true_trajectory(path: Path, files: list[Path], request: Request) -> Trajectory | None:
    """The camera's poses in the frame `world`, where TF has them, as in TUM's bags."""
    bag = Bag(path, files, request.notes)
    camera = find_cameras(bag, request.topics)[0].color.frame
    tree, stamps = TransformTree(history_ns=2**62), set()
    for topic in bag.of_kind(TRANSFORMS):
        for _, _, message in bag.messages([topic]):
            for each in message.transforms:
                is_truth = messages.frame_id(each) == TRUTH_FRAME
                if is_truth and not is_static(topic):
                    stamps.add(messages.stamp_ns(each))
            messages.add_transforms(tree, message, static=is_static(topic))
    # The mounting is published now and then, so its nearest value has to stand in.
    poses = {stamp: tree.lookup(TRUTH_FRAME, camera, stamp, 10**9) for stamp in stamps}
    known = {stamp: pose for stamp, pose in poses.items() if pose is not None}
    return Trajectory.from_poses(list(known), list(known.values())) if known else None
