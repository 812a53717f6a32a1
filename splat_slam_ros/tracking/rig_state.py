"""A rig's one pose. It is that of the first camera, whichever camera has measured it."""

from dataclasses import dataclass, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.messages import TrackedFrame
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.tracking.dead_reckoning import InertialState
from splat_slam_ros.tracking.estimate import Estimate


@dataclass(frozen=True, eq=False)
class RigState:
    estimate: Estimate
    tracked: TrackedFrame | None  # None without a place in any piece of the map

    @property
    def odom_from_camera(self) -> Pose:
        assert self.estimate.odom_from_camera is not None
        return self.estimate.odom_from_camera

    def at(self, stamp_ns: int, velocity: Array | None = None) -> "RigState":
        """Carried forwards or backwards, by default at its own velocity."""
        estimate, tracked = self.estimate, self.tracked
        if velocity is None and stamp_ns == estimate.stamp_ns == (tracked or estimate).stamp_ns:
            return self
        velocity = estimate.velocity if velocity is None else velocity
        if tracked is not None:
            step = se3.exp(velocity * ((stamp_ns - tracked.stamp_ns) / SECOND_NS))
            tracked = replace(moved_frame(tracked, step), stamp_ns=stamp_ns)
        return RigState(replace(estimate, velocity=velocity).carried_to(stamp_ns), tracked)

    def of_other_camera(self, camera_from_other: Pose) -> "RigState":
        estimate, twists = self.estimate, se3.adjoint(se3.inverse(camera_from_other))
        in_map = estimate.map_from_camera
        estimate = replace(
            estimate,
            map_from_camera=None if in_map is None else in_map @ camera_from_other,
            covariance=twists @ estimate.covariance @ twists.T,
            odom_from_camera=self.odom_from_camera @ camera_from_other,
            velocity=twists @ estimate.velocity,
        )
        return RigState(estimate, self.tracked and moved_frame(self.tracked, camera_from_other))


def moved_frame(frame: TrackedFrame, camera_from_other: Pose) -> TrackedFrame:
    live = frame.live_map_from_camera
    return replace(
        frame,
        keyframe_from_camera=frame.keyframe_from_camera @ camera_from_other,
        live_map_from_camera=None if live is None else live @ camera_from_other,
    )


def moved_inertial_state(
    state: InertialState, other_from_camera: Pose, odom_from_other: Pose
) -> InertialState:
    rotation = other_from_camera[:3, :3]
    return replace(
        state,
        odom_from_camera=odom_from_other,
        twist=se3.adjoint(other_from_camera) @ state.twist,
        gravity=None if state.gravity is None else rotation @ state.gravity,
        biases=np.ravel(state.biases.reshape(2, 3) @ rotation.T),
    )
