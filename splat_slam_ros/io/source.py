"""A recording as a sequence of frames."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.trajectory import SECOND_NS, format_stamp
from splat_slam_ros.io.read_ahead import read_ahead
from splat_slam_ros.io.recording import (
    DamagedFrameError,
    Notes,
    Pair,
    Recording,
    repeated_stamp,
)
from splat_slam_ros.io.rig import interleaved
from splat_slam_ros.settings.frames import FrameSettings

_FRAMES_AHEAD = 3


class Source:
    """Frames in recorded order, decoded in the background. It can be iterated many times.

    A damaged frame is skipped, and counted by cause in `skipped`. Of a rig, it gives the first
    camera's frames, and `of_all_cameras` gives them all.
    """

    def __init__(self, name: str, recording: Recording, chosen: range, notes: Notes) -> None:
        self.name = name
        self.kind = recording.kind
        self.has_lidar = recording.has_lidar
        self.cameras = tuple(recording.rig)  # a rig's colour topics, by camera index
        self._recording = recording
        self._chosen = chosen
        self._notes = notes
        self._skipped_on_opening = notes.skipped.copy()

    def __len__(self) -> int:
        """The pairs that were chosen. Fewer frames come if some are damaged or find no partner."""
        return len(self._chosen)

    def __iter__(self) -> Iterator[Frame]:
        return (frame for _, frame in self.numbered())

    def numbered(self) -> Iterator[tuple[int, Frame]]:
        """Each frame with its place among the chosen pairs, which a skipped one does not shift."""
        return ((number, frame) for number, frame, _ in self.with_hints())

    def with_hints(
        self, frames: FrameSettings | None = None
    ) -> Iterator[tuple[int, Frame, Hints | None]]:
        """Like `numbered`, with what a robot's bag tells of mounting, odometry and gravity."""
        return read_ahead(self._load(self._chosen_pairs(), frames), _FRAMES_AHEAD)

    def of_all_cameras(
        self, frames: FrameSettings | None = None
    ) -> Iterator[tuple[int, Frame, Hints | None]]:
        """Like `with_hints`. Another camera's frame has the number of the first camera's last."""
        pairs = self._rig_pairs() if self.cameras else self._chosen_pairs()
        return read_ahead(self._load(pairs, frames), _FRAMES_AHEAD)

    @property
    def skipped(self) -> dict[str, int]:
        """How many frames the latest pass has skipped, by cause."""
        return dict(self._notes.skipped)

    @property
    def warnings(self) -> list[str]:
        return list(self._notes.warnings)

    def _load(
        self, pairs: Iterable[tuple[int, Pair]], frames: FrameSettings | None
    ) -> Generator[tuple[int, Frame, Hints | None], None, None]:
        self._notes.skipped = self._skipped_on_opening.copy()
        frames, first_fault, delivered = frames or FrameSettings(), None, False
        for number, pair in pairs:
            try:
                frame = pair.load()
            except DamagedFrameError as fault:
                self._notes.skip(fault)
                first_fault = first_fault or fault
            else:
                delivered = True
                yield number, frame, pair.hints(frames) if pair.hints else None
        if not delivered:
            reason = first_fault or "Choose a smaller --start."
            raise InputError(f"No frame of {self.name} can be read. {reason}")

    def _chosen_pairs(self) -> Iterator[tuple[int, Pair]]:
        for index, pair in enumerate(self._distinct(self._recording.pairs())):
            if index in self._chosen:
                yield self._chosen.index(index), pair
            if index + 1 == self._chosen.stop < self._recording.count:
                return

    def _rig_pairs(self) -> Iterator[tuple[int, Pair]]:
        """The first camera's pairs set the start and the end. The stride applies to each camera."""
        cameras = [self._distinct(pairs()) for pairs in self._recording.rig.values()]
        chosen, counts = self._chosen, Counter[int]()
        for camera, pair in interleaved(cameras, self.cameras, self._notes):
            counts[camera] += 1
            place = max(counts[0] - 1, 0)
            if place >= chosen.stop:
                return
            is_due = (counts[camera] - 1 - chosen.start) % chosen.step == 0
            if is_due and place >= chosen.start:
                yield (place - chosen.start) // chosen.step, pair

    def _distinct(self, pairs: Iterable[Pair]) -> Iterator[Pair]:
        seen: set[int] = set()
        previous, gone_back = None, False
        for pair in pairs:
            stamp = pair.stamp_ns
            if previous is not None and stamp < previous and not gone_back:
                gone_back = True
                self._notes.warn(
                    f"Time runs backwards by {(previous - stamp) / SECOND_NS:.3f} s after "
                    f"{format_stamp(previous)}. Frames with new stamps are used in recorded order."
                )
            previous = stamp
            if stamp in seen:
                self._notes.skip(repeated_stamp(stamp))
            else:
                seen.add(stamp)
                yield pair
