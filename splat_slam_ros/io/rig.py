"""The frames of several cameras as one sequence."""

import heapq
from collections.abc import Iterable, Iterator, Sequence

from splat_slam_ros.core.trajectory import SECOND_NS, format_stamp
from splat_slam_ros.io.recording import Notes, Pair

# A stamp this much before the last one means that the clock was set back.
_CLOCK_RESET_NS = SECOND_NS // 2
_SILENT_NS = 2 * SECOND_NS


def interleaved(
    cameras: Sequence[Iterable[Pair]], names: Sequence[str], notes: Notes
) -> Iterator[tuple[int, Pair]]:
    """Each pair with its camera's index, in the order of time. Warns of a camera that is silent."""
    heard: dict[int, int] = {}
    timed = (_timed(index, pairs) for index, pairs in enumerate(cameras))
    for time_ns, index, pair in heapq.merge(*timed, key=lambda each: each[:2]):
        if not heard or time_ns - max(heard.values()) > _SILENT_NS // 2:  # a break in all of them
            heard = dict.fromkeys(range(len(cameras)), time_ns)
        heard[index] = time_ns
        for other, heard_ns in heard.items():
            remark = f"{names[other]} is silent"
            if time_ns - heard_ns > _SILENT_NS and not any(remark in w for w in notes.warnings):
                since = format_stamp(pair.stamp_ns - (time_ns - heard_ns))
                notes.warn(f"{remark} after {since}; the other cameras carry on.")
        yield index, pair


def _timed(index: int, pairs: Iterable[Pair]) -> Iterator[tuple[int, int, Pair]]:
    """With a time that goes on when the clock is set back."""
    offset_ns, previous_ns = 0, None
    for pair in pairs:
        if previous_ns is not None and previous_ns - pair.stamp_ns > _CLOCK_RESET_NS:
            offset_ns += previous_ns - pair.stamp_ns
        previous_ns = pair.stamp_ns
        yield pair.stamp_ns + offset_ns, index, pair
