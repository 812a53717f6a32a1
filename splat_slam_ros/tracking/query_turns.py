"""Lets the lost cameras of a rig ask for their place in turn."""

from splat_slam_ros.core.frame import Frame

# The loop closer answers only the newest query, so one is given this long before the next.
_TURN_NS = 80_000_000
# A camera that has not asked for this long no longer waits for its turn.
_PATIENCE_NS = 400_000_000


class QueryTurns:
    def __init__(self) -> None:
        self._asked_ns: dict[int, int] = {}  # by camera; the one whose turn it is comes first
        self._admitted_ns: int | None = None

    def admits(self, frame: Frame) -> bool:
        now, index = frame.stamp_ns, frame.camera_index
        self._asked_ns[index] = now
        self._asked_ns = {i: at for i, at in self._asked_ns.items() if abs(now - at) < _PATIENCE_NS}
        is_early = self._admitted_ns is not None and abs(now - self._admitted_ns) < _TURN_NS
        if is_early or next(iter(self._asked_ns)) != index:
            return False
        self._admitted_ns = self._asked_ns[index] = self._asked_ns.pop(index)
        return True
