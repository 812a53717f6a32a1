"""The images of the keyframes."""

import math
from collections import OrderedDict

from splat_slam_ros.core.frame import Frame
from splat_slam_ros.map.frame_codec import decode_frame, encode_frame
from splat_slam_ros.map.page_file import Extent, PageFile
from splat_slam_ros.map.stored_bytes import StoredBytes


class KeyframeImages:
    """Each is encoded as it comes. As memory runs short its frame goes, and later its bytes."""

    def __init__(self) -> None:
        # Where a keyframe's bytes lie in a session. A save leaves those in its own folder alone.
        self.stored: dict[int, StoredBytes] = {}
        self.byte_limit = math.inf  # half for frames, and half for their bytes
        self.file = PageFile()
        self._frames: OrderedDict[int, Frame] = OrderedDict()
        self._encoded: OrderedDict[int, bytes] = OrderedDict()
        self._paged: dict[int, Extent] = {}
        self._frame_bytes = self._encoded_bytes = 0

    @property
    def bytes_in_memory(self) -> int:
        return self._frame_bytes + self._encoded_bytes

    def __contains__(self, keyframe: int) -> bool:
        return keyframe in self._encoded or keyframe in self._paged or keyframe in self.stored

    def __getitem__(self, keyframe: int) -> Frame:
        """Decodes anew on each call, unless the keyframe is held as a frame."""
        return self._frames.get(keyframe) or decode_frame(self.encoded(keyframe))

    def __setitem__(self, keyframe: int, frame: Frame) -> None:
        self.put_encoded(keyframe, encode_frame(frame))
        self._frames[keyframe] = frame
        self._frame_bytes += _size_of(frame)
        while self._frame_bytes > self.byte_limit / 2:
            self._frame_bytes -= _size_of(self._frames.popitem(last=False)[1])

    def encoded(self, keyframe: int) -> bytes:
        if data := self._encoded.get(keyframe):
            return data
        # The session comes last, so that a map outlives the deletion of its last save.
        if keyframe in self._paged:
            return self.file.read(self._paged[keyframe])
        return self.stored[keyframe].read()

    def put_encoded(self, keyframe: int, data: bytes) -> None:
        self._forget(keyframe)
        self._encoded[keyframe] = data
        self._encoded_bytes += len(data)
        while self._encoded_bytes > self.byte_limit / 2:
            oldest = next(iter(self._encoded))
            extent = self.file.write(self._encoded[oldest])
            if extent is None:
                break
            self._paged[oldest] = extent
            self._encoded_bytes -= len(self._encoded.pop(oldest))

    def _forget(self, keyframe: int) -> None:
        self.stored.pop(keyframe, None)
        self._encoded_bytes -= len(self._encoded.pop(keyframe, b""))
        if frame := self._frames.pop(keyframe, None):
            self._frame_bytes -= _size_of(frame)
        if extent := self._paged.pop(keyframe, None):
            self.file.free(extent)


def _size_of(frame: Frame) -> int:
    scan = () if frame.scan is None else (frame.scan.points, frame.scan.times)
    return sum(array.nbytes for array in (frame.color, frame.depth, *scan) if array is not None)
