"""Pairs two streams by stamp: one to one, nearest first."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Generic, TypeVar

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import SECOND_NS, format_stamp

TOLERANCE_NS = 20_000_000
# Half a sweep of a 10 Hz LiDAR, which is seldom triggered with the camera.
LIDAR_TOLERANCE_NS = 50_000_000

T = TypeVar("T")


def pair_stamps(
    color: Sequence[int], depth: Sequence[int], tolerance_ns: int = TOLERANCE_NS
) -> list[tuple[int, int]]:
    """Index pairs into two sorted lists of stamps, in the order of `color`."""
    candidates: list[tuple[int, int, int]] = []
    for i, stamp in enumerate(color):
        middle = bisect_left(depth, stamp)
        # Eight neighbours are plenty, and keep a list of equal stamps from costing n^2.
        first = max(bisect_left(depth, stamp - tolerance_ns), middle - 8)
        last = min(bisect_right(depth, stamp + tolerance_ns), middle + 8)
        candidates += [(abs(depth[j] - stamp), i, j) for j in range(first, last)]
    partners: dict[int, int] = {}
    taken = set()
    for _, i, j in sorted(candidates):
        if i not in partners and j not in taken:
            partners[i] = j
            taken.add(j)
    return sorted(partners.items())


class _Stream(Generic[T]):
    def __init__(self) -> None:
        self.stamps: list[int] = []
        self.items: list[T] = []
        self.latest: int | None = None
        self.intervals: list[int] = []

    def earliest_next(self, predict: bool) -> int:
        """The earliest stamp that the next item can have."""
        step = min(self.intervals) * 7 // 10 if predict and self.intervals else 1
        return (self.latest or 0) + step

    def drop(self, count: int) -> None:
        del self.stamps[:count], self.items[:count]


class StampPairer(Generic[T]):
    """`pair_stamps` for items that arrive one by one. It is not thread-safe.

    A pair comes out once no later item could be a nearer partner. With `prompt`, that is judged
    from each stream's rate, without waiting for its next item. When a stream's time jumps back,
    it starts afresh.
    """

    def __init__(
        self, tolerance_ns: int = TOLERANCE_NS, *, prompt: bool = False, capacity: int = 30
    ) -> None:
        self.tolerance_ns = tolerance_ns
        self.unpaired = 0  # items that found no partner
        self.repeated = 0  # items with the stamp of the one before
        self._prompt = prompt
        self._capacity = capacity
        self._color: _Stream[T] = _Stream()
        self._depth: _Stream[T] = _Stream()

    def add_color(self, stamp_ns: int, item: T) -> list[tuple[T, T]]:
        """The (colour, depth) pairs that this item settles, oldest first."""
        return self._add(self._color, stamp_ns, item)

    def add_depth(self, stamp_ns: int, item: T) -> list[tuple[T, T]]:
        return self._add(self._depth, stamp_ns, item)

    def settle(self) -> list[tuple[T, T]]:
        """The pairs as they stand, without waiting for nearer partners. Unpaired items stay."""
        return self._settle(final=True)

    def flush(self) -> list[tuple[T, T]]:
        """The remaining pairs, at the end of the input."""
        pairs = self.settle()
        for stream in (self._color, self._depth):
            self.unpaired += len(stream.items)
            stream.drop(len(stream.items))
            stream.latest = None
        return pairs

    def _add(self, stream: _Stream[T], stamp_ns: int, item: T) -> list[tuple[T, T]]:
        pairs = []
        if stream.latest is not None:
            if stamp_ns == stream.latest:
                self.repeated += 1
                return []
            if stamp_ns < stream.latest:
                pairs = self._restart(stream)
            else:
                stream.intervals = [*stream.intervals[-7:], stamp_ns - stream.latest]
        stream.latest = stamp_ns
        stream.stamps.append(stamp_ns)
        stream.items.append(item)
        pairs += self._settle(final=False)
        if len(stream.items) > self._capacity:
            stream.drop(1)
            self.unpaired += 1
        return pairs

    def _restart(self, stream: _Stream[T]) -> list[tuple[T, T]]:
        # The other stream keeps its items, for it may have jumped first.
        pairs = self.settle()
        self.unpaired += len(stream.items)
        stream.drop(len(stream.items))
        return pairs

    def _settle(self, final: bool) -> list[tuple[T, T]]:
        color, depth = self._color, self._depth
        pairs, used_color, used_depth = [], 0, 0
        for i, j in pair_stamps(color.stamps, depth.stamps, self.tolerance_ns):
            gap = abs(color.stamps[i] - depth.stamps[j])
            rival = min(
                color.earliest_next(self._prompt) - depth.stamps[j],
                depth.earliest_next(self._prompt) - color.stamps[i],
            )
            if rival < gap and not final:
                break
            pairs.append((color.items[i], depth.items[j]))
            used_color, used_depth = i + 1, max(used_depth, j + 1)
        self.unpaired += used_color + used_depth - 2 * len(pairs)
        color.drop(used_color)
        depth.drop(used_depth)
        return pairs


def few_pairs(pairs: int, colors: int, depths: int) -> str | None:
    """A warning, if many images found no partner."""
    if pairs >= 0.8 * min(colors, depths):
        return None
    return (
        f"Only {pairs} pairs come from {colors} colour and {depths} depth images; "
        "the other stamps are too far apart."
    )


def never_meet(name: str, first_color_ns: int, first_depth_ns: int) -> InputError:
    return InputError(
        f"The colour and depth stamps of {name} never meet: "
        f"colour starts at {format_stamp(first_color_ns)} and depth "
        f"{(first_depth_ns - first_color_ns) / SECOND_NS:+.3f} s from it. "
        "Stamp both by one clock, in seconds."
    )
