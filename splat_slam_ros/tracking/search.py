"""What the tracker keeps while it has no place in the map."""

from dataclasses import dataclass, field, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import MAIN_PIECE, Exposure, PlaceQuery, TrackedFrame
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.sensors.odometer import AlignedFrame
from splat_slam_ros.tracking.odometry import Odometry
from splat_slam_ros.tracking.placement import Placement
from splat_slam_ros.tracking.uncertainty import LONGEST_BRIDGE

_QUERY_PERIOD = 0.09  # seconds
# After following the camera for this long without recognising the place, a new piece begins.
_SECONDS_TO_NEW_PIECE = 2.0
_LONGEST_TRAIL = 300  # frames
# A hint or a keyframe is within this many metres of the camera, which then moves at most this fast.
_NEARBY, _FASTEST = 2.0, 1.5


@dataclass(frozen=True, eq=False)
class _TrailFrame:
    stamp_ns: int
    odom_from_camera: Pose
    exposure: Exposure


@dataclass(frozen=True, eq=False)
class Search:
    """It keeps the frames that were aligned to each other, so that an answer places them all."""

    last: tuple[AlignedFrame, Placement] | None = None  # that was tracked
    hint: Pose | None = None
    last_from_camera: Pose = field(default_factory=lambda: np.eye(4))  # a guess
    deviation: Array = field(default_factory=lambda: np.zeros(6))  # of that guess
    was_measured: bool = True  # every step, by outside odometry or an IMU
    trail: tuple[_TrailFrame, ...] = ()
    trail_seconds: float = 0.0
    since_query: float = np.inf
    seconds: float = 0.0

    @property
    def is_bridged(self) -> bool:
        return self.was_measured and len(self.trail) > 1 and self.deviation[0] < LONGEST_BRIDGE

    @property
    def is_hopeless(self) -> bool:
        return self.trail_seconds >= _SECONDS_TO_NEW_PIECE or len(self.trail) == _LONGEST_TRAIL

    @property
    def should_ask(self) -> bool:
        return self.since_query >= _QUERY_PERIOD

    def query(self, frame: Frame, poses: KeyframePoses) -> PlaceQuery:
        """With where the camera can be by now."""
        if self.last is None:
            return PlaceQuery(frame, self.hint, None, _NEARBY + _FASTEST * self.seconds)
        aligned, placement = self.last
        if not (self.was_measured and poses.piece(placement.keyframe) == MAIN_PIECE):
            return PlaceQuery(frame, None, placement.keyframe, _NEARBY + _FASTEST * self.seconds)
        pose = placement.map_from_reference(poses) @ aligned.reference_from_camera
        reach = _NEARBY + 3 * float(self.deviation[:3].max())
        return PlaceQuery(frame, pose @ self.last_from_camera, placement.keyframe, reach)

    def advanced(self, odometry: Odometry, aligned: AlignedFrame | None) -> "Search":
        prediction, step = odometry.prediction, odometry.previous_from_camera
        trail, seconds = self.trail, self.trail_seconds + prediction.seconds
        if step is None:
            trail, seconds, step = (), 0.0, prediction.previous_from_camera
        if aligned is not None:
            stamp_ns = odometry.frame.stamp_ns
            trail += (_TrailFrame(stamp_ns, odometry.odom_from_camera, aligned.exposure),)
        return replace(
            self,
            last_from_camera=self.last_from_camera @ step,
            deviation=self.deviation + prediction.deviation,
            was_measured=self.was_measured and prediction.is_measured,
            trail=trail[-_LONGEST_TRAIL:],
            trail_seconds=seconds,
            seconds=self.seconds + prediction.seconds,
            since_query=self.since_query + (prediction.seconds or _QUERY_PERIOD),
        )

    def motion_since(self, stamp_ns: int) -> Pose | None:
        """then_from_now, if the camera has been followed since that frame."""
        for step in self.trail:
            if step.stamp_ns == stamp_ns:
                return se3.inverse(step.odom_from_camera) @ self.trail[-1].odom_from_camera
        return None

    def earlier_frames(
        self, keyframe: int, keyframe_from_camera: Pose, exposure: Exposure
    ) -> list[TrackedFrame]:
        """The frames that led to the newest, now that its pose and exposure are known."""
        *earlier, newest = self.trail
        keyframe_from_odom = keyframe_from_camera @ se3.inverse(newest.odom_from_camera)
        gain = exposure.gain / newest.exposure.gain
        offset = (exposure.offset - newest.exposure.offset) / newest.exposure.gain
        return [
            TrackedFrame(
                step.stamp_ns,
                keyframe,
                keyframe_from_odom @ step.odom_from_camera,
                None,
                Exposure(
                    step.exposure.gain * gain, step.exposure.gain * offset + step.exposure.offset
                ),
            )
            for step in earlier
        ]
