"""Pairs each image of the late stream with the other stream's image of the same moment."""

from collections import deque
from dataclasses import replace

from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.hints import Hints
from splat_slam_ros.core.messages import SelfCalibration

_KEPT = 16  # frames
# A moment this near to a frame's stamp gets that stamp.
_SAME_MOMENT_NS = 4_000_000


class DelayLine:
    """For one camera."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[Frame, Hints]] = deque(maxlen=_KEPT)

    def paired(
        self, frame: Frame, hints: Hints, calibration: SelfCalibration
    ) -> tuple[Frame, Hints]:
        """The result is stamped with the time at which its colour was really taken."""
        if not (color_delay := calibration.color_delay):
            return frame, hints
        if not calibration.pairs_anew:
            return replace(frame, depth_stamp_ns=_depth_ns(frame) + round(color_delay * 1e9)), hints
        delay_ns = round(abs(color_delay) * 1e9)
        if self._earlier and self._earlier[-1][0].camera != frame.camera:
            self._earlier.clear()
        # The caller may fill its arrays again.
        if color_delay > 0:
            self._earlier.append((replace(frame, depth=frame.depth.copy()), hints))
            taken_ns = frame.stamp_ns - delay_ns
            then, hints_then = min(
                self._earlier, key=lambda each: abs(_depth_ns(each[0]) - taken_ns)
            )
            is_same = abs(then.stamp_ns - taken_ns) < _SAME_MOMENT_NS
            stamp_ns = then.stamp_ns if is_same else taken_ns
            frame = replace(
                frame, stamp_ns=stamp_ns, depth=then.depth, depth_stamp_ns=_depth_ns(then)
            )
        else:
            self._earlier.append((replace(frame, color=frame.color.copy()), hints))
            taken_ns = _depth_ns(frame) - delay_ns
            then, hints_then = min(self._earlier, key=lambda each: abs(each[0].stamp_ns - taken_ns))
            frame = replace(then, depth=frame.depth, depth_stamp_ns=taken_ns)
        return frame, replace(hints_then, imu=hints.imu)


def _depth_ns(frame: Frame) -> int:
    return frame.stamp_ns if frame.depth_stamp_ns is None else frame.depth_stamp_ns
