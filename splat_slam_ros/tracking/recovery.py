"""Gives a searching tracker a place in the map."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import Exposure, Message, PlaceMatch
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.sensors.odometer import AlignedFrame
from splat_slam_ros.tracking.guide import MOUNTING_INFORMATION
from splat_slam_ros.tracking.keyframes import Keyframes
from splat_slam_ros.tracking.odometry import Odometry
from splat_slam_ros.tracking.placement import Placement
from splat_slam_ros.tracking.references import References
from splat_slam_ros.tracking.states import Searching, Tracking


class Recovery:
    def __init__(self, poses: KeyframePoses, keyframes: Keyframes, references: References) -> None:
        self._poses, self._keyframes, self._references = poses, keyframes, references

    def step(
        self,
        state: Searching,
        odometry: Odometry,
        match: PlaceMatch | None,
        may_map: bool,
        by_rig: Placement | None,
    ) -> tuple[Tracking | Searching, list[Message]]:
        if by_rig is None:
            found, messages = self._find(state, odometry, match, may_map)
        else:
            found, messages = self._join_rig(state, odometry, by_rig, may_map)
        if found is None:
            return self._go_on(state, odometry)
        aligned, placement = found.aligned, found.placement
        pose = placement.keyframe_from_reference @ aligned.reference_from_camera
        earlier = state.search.earlier_frames(placement.keyframe, pose, aligned.exposure)
        return found, [*messages, *earlier]

    def _find(
        self, state: Searching, odometry: Odometry, match: PlaceMatch | None, may_map: bool
    ) -> tuple[Tracking | None, list[Message]]:
        """By the last reference, a place match or outside odometry; or else in a new piece."""
        search, view, odometer = state.search, state.aligned.view, odometry.odometer
        last = search.last
        if last and (again := odometer.find_again(last[0], view, search.last_from_camera)):
            return Tracking(again, last[1]), []
        if match and (since := search.motion_since(match.stamp_ns)) is not None:
            rough = Placement(match.keyframe, match.keyframe_from_camera @ since)
            return self._references.take_up(odometer, view, rough)[0], []
        if last and search.is_bridged:
            pose = last[1].keyframe_from_reference @ last[0].reference_from_camera
            rough = Placement(last[1].keyframe, pose @ search.last_from_camera)
            return self._take_up(state, odometry, rough, np.diag(search.deviation**-2), may_map)
        if may_map and (search.is_hopeless or not len(self._poses)):
            first = AlignedFrame.on_itself(view, Exposure())
            found, keyframe = self._keyframes.add(odometry, first, None, first.information)
            return found, [keyframe]
        return None, []

    def _join_rig(
        self, state: Searching, odometry: Odometry, rough: Placement, may_map: bool
    ) -> tuple[Tracking | None, list[Message]]:
        """Frames that do not fit each other must not each become a keyframe."""
        if state.search.last and odometry.previous_from_camera is None:
            return None, []
        return self._take_up(state, odometry, rough, MOUNTING_INFORMATION, may_map)

    def _take_up(
        self,
        state: Searching,
        odometry: Odometry,
        rough: Placement,
        information: Array,
        may_map: bool,
    ) -> tuple[Tracking, list[Message]]:
        """Where the splats do not confirm the place, the frame becomes a keyframe there."""
        found, is_confirmed = self._references.take_up(odometry.odometer, state.aligned.view, rough)
        if is_confirmed or not may_map:
            return found, []
        found, keyframe = self._keyframes.add(odometry, found.aligned, rough, information)
        return found, [keyframe]

    def _go_on(self, state: Searching, odometry: Odometry) -> tuple[Searching, list[Message]]:
        """Keeps the reference near the camera, and now and then asks the loop closer."""
        aligned, search, odometer = state.aligned, state.search, odometry.odometer
        if odometer.novelty(aligned.reference, aligned.reference_from_camera[None])[0] > 1:
            aligned = AlignedFrame.on_itself(aligned.view, aligned.exposure)
        if not (len(self._poses) and search.should_ask):
            return Searching(aligned, search), []
        query = search.query(odometer.for_keyframe(odometry.frame), self._poses)
        return Searching(aligned, replace(search, since_query=0.0)), [query]
