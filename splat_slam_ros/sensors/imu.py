"""Gravity and orientation from a gyroscope and an accelerometer."""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.hints import ImuReadings
from splat_slam_ros.core.trajectory import SECOND_NS

_HISTORY = 2000
_LONGEST_GAP_NS = SECOND_NS // 5
# Seconds over which the robot's own acceleration averages out, and the gyroscope hardly drifts.
_GRAVITY_MEMORY = 2.0


@dataclass(frozen=True, eq=False)
class Attitude:
    up: Array  # (3,) unit vector against gravity, in the IMU's frame
    orientation: Array  # (3, 3) the IMU's orientation in a frame that does not turn


@dataclass(frozen=True, eq=False)
class _State:
    stamp_ns: int
    turn_rate: Array
    acceleration: Array
    orientation: Array
    force: Array  # the mean specific force, in the frame that does not turn

    def turned(self, stamp_ns: int, turn_rate: Array) -> Array:
        turn = turn_rate * ((stamp_ns - self.stamp_ns) / SECOND_NS)
        return self.orientation @ se3.exp(np.concatenate([np.zeros(3), turn]))[:3, :3]


class ImuFilter:
    """Integrates the gyroscope, and averages the accelerometer in the frame that this gives."""

    def __init__(self) -> None:
        self._states: deque[_State] = deque(maxlen=_HISTORY)
        self._averaged = 0

    def add(self, stamp_ns: int, turn_rate: Array, acceleration: Array) -> None:
        if not (np.abs(np.concatenate([turn_rate, acceleration])) < 1e4).all():
            return
        last = self._states[-1] if self._states else None
        if last is None or abs(stamp_ns - last.stamp_ns) > _LONGEST_GAP_NS:
            orientation = np.eye(3) if last is None else last.orientation
            self._states.clear()
            self._states.append(
                _State(stamp_ns, turn_rate, acceleration, orientation, orientation @ acceleration)
            )
            self._averaged = 1
        elif stamp_ns > last.stamp_ns:
            self._averaged += 1
            orientation = last.turned(stamp_ns, (last.turn_rate + turn_rate) / 2)
            share = (stamp_ns - last.stamp_ns) / SECOND_NS / _GRAVITY_MEMORY
            share = max(share, 1 / self._averaged)
            force = last.force + share * (orientation @ acceleration - last.force)
            self._states.append(_State(stamp_ns, turn_rate, acceleration, orientation, force))

    def readings(self, since_ns: int, camera_from_imu: Pose) -> ImuReadings | None:
        """From the last one before that stamp."""
        index = bisect_right(self._states, since_ns, key=lambda state: state.stamp_ns)
        states = [self._states[each] for each in range(max(index - 1, 0), len(self._states))]
        if not states:
            return None
        columns = zip(*((s.stamp_ns, s.turn_rate, s.acceleration) for s in states), strict=True)
        stamps_ns, turn_rates, accelerations = map(np.array, columns)
        return ImuReadings(stamps_ns, turn_rates, accelerations, camera_from_imu)

    def at(self, stamp_ns: int) -> Attitude | None:
        """None where no reading is near the stamp."""
        if not self._states:
            return None
        index = bisect_right(self._states, stamp_ns, key=lambda state: state.stamp_ns)
        state = self._states[max(index - 1, 0)]
        # The latest average has seen the most.
        force = self._states[-1].force
        if abs(stamp_ns - state.stamp_ns) > _LONGEST_GAP_NS or np.linalg.norm(force) < 1e-3:
            return None
        orientation = state.turned(stamp_ns, state.turn_rate)
        return Attitude(orientation.T @ force / np.linalg.norm(force), orientation)
