"""A video's frames by their number, so that a damaged one shifts no other."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io.decoding import images
from splat_slam_ros.io.recording import DamagedFrameError

MAX_FRAMES = 10_000_000


class Video:
    """An MP4 or QuickTime file's index."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _open(path) as container:
            stream = container.streams.video[0]
            self.size: tuple[int, int] = stream.codec_context.width, stream.codec_context.height
            images.check_size(str(path), *self.size)
            if stream.frames > MAX_FRAMES:
                raise InputError(f"{path} declares over {MAX_FRAMES} frames. Copy it again.")
            packets = [(packet.pts, packet.is_keyframe) for packet in _packets(container)]
            self.count: int = max(stream.frames, len(packets))  # as recorded, even if cut off
        self.times = sorted(time for time, _ in packets)
        self.keyframe_times = sorted(time for time, is_key in packets if is_key)


class VideoReader:
    """Decodes forwards only."""

    def __init__(self, video: Video) -> None:
        self._video = video
        self._frames: Iterator[Any] | None = None
        self._latest: Any = None

    def frame(self, number: int) -> Array:
        """(H, W, 3) uint8 RGB, as stored: a rotation that the file asks for is not applied."""
        video = self._video
        if not 0 <= number < len(video.times):
            raise DamagedFrameError("missing image", f"{video.path} has no frame {number}.")
        time = video.times[number]
        if self._frames is None:
            earlier = video.keyframe_times[: bisect_right(video.keyframe_times, time)]
            self._frames = _decoded(video.path, earlier[-1] if earlier else time)
        while self._latest is None or self._latest.pts < time:
            if (following := next(self._frames, None)) is None:
                break
            self._latest = following
        found = self._latest
        if found is None or found.pts != time or (found.width, found.height) != video.size:
            fault = f"frame {number} of {video.path} is cut off or damaged; copy it again."
            raise DamagedFrameError("damaged image", fault)
        return found.to_ndarray(format="rgb24")


def _open(path: Path) -> Any:
    import av

    try:
        # The format is fixed, since others, such as playlists, could name further files. An edit
        # list would hide frames that have depth images, as it does Stray Scanner's first.
        container = av.open(
            str(path), format="mp4", options={"ignore_editlist": "1"}, metadata_errors="ignore"
        )
    except av.FFmpegError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}). A video that was cut off, or whose app "
            "was stopped, lacks the index at its end and is lost. Copy it again."
        ) from None
    if not container.streams.video or container.streams.video[0].codec_context is None:
        container.close()
        raise InputError(f"{path} holds no video that can be decoded. Copy it again.")
    return container


def _packets(container: Any) -> Iterator[Any]:
    import av

    with suppress(av.FFmpegError):
        yield from (each for each in container.demux(video=0) if each.pts is not None)


def _decoded(path: Path, start: int) -> Iterator[Any]:
    """The sound frames. Those that build on a damaged one are left out, up to the next keyframe."""
    import av

    with _open(path) as container:
        decoder = container.streams.video[0].codec_context
        decoder.options = {"err_detect": "explode"}  # rather than paint over damage
        is_sound = False
        for packet in _packets(container):
            is_sound |= packet.is_keyframe and packet.pts >= start
            is_sound &= not packet.is_corrupt
            try:
                frames = decoder.decode(packet) if is_sound else []
            except av.FFmpegError:
                frames, is_sound = [], False
            yield from (frame for frame in frames if not frame.is_corrupt)
        with suppress(av.FFmpegError):
            yield from decoder.decode(None)
