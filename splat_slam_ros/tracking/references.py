"""When the reference image is renewed, and how a render of the map places it."""

from splat_slam_ros.core import se3
from splat_slam_ros.sensors.odometer import AlignedFrame, Odometer
from splat_slam_ros.sensors.reference import Reference
from splat_slam_ros.sensors.view import View
from splat_slam_ros.tracking.local_map import LocalMap
from splat_slam_ros.tracking.placement import Placement
from splat_slam_ros.tracking.states import Tracking

# A reference is drawn anew after so many frames if the map has changed, and at this novelty.
_LIFE, _STALE = 20, 1.3
# On new ground the splats have had few steps, and are no surer than the frames that made them.
_YOUNG_SHARE = 0.5


class References:
    def __init__(self, local_map: LocalMap, closes_loops: bool) -> None:
        # Without loops, the splats are all that can undo drift.
        self._young_share = _YOUNG_SHARE if closes_loops else 1.0
        self._map = local_map
        self._age = self._updates_drawn = 0

    def is_due(self, novelty: float) -> bool:
        """Takes each tracked frame."""
        self._age += 1
        return novelty > _STALE or (self._age > _LIFE and self._map.updates > self._updates_drawn)

    def renewed(
        self, odometer: Odometer, state: Tracking, is_keyframe: bool
    ) -> tuple[Tracking, View]:
        """With a reference where the frame is, and the render that placed it."""
        aligned, old = state.aligned, state.placement
        pose = se3.orthonormalized(old.keyframe_from_reference @ aligned.reference_from_camera)
        drawn = self._render(aligned.view, Placement(old.keyframe, pose))
        aligned, pull = odometer.renew(aligned, drawn)
        pull = se3.exp(self._young_share * se3.log(pull)) if is_keyframe else pull
        placement = Placement(old.keyframe, pose @ pull, pose if is_keyframe else None)
        self._age, self._updates_drawn = 0, self._map.updates
        return Tracking(aligned, placement), drawn

    def take_up(self, odometer: Odometer, view: View, rough: Placement) -> tuple[Tracking, bool]:
        """The map at about this place, and whether the splats there have confirmed it."""
        exposure = self._map.poses.nodes[rough.keyframe].exposure
        settled = odometer.settle(lambda: Reference(self._render(view, rough)), view, exposure)
        self._age, self._updates_drawn = _LIFE, self._map.updates - bool(settled)
        return Tracking(settled or AlignedFrame.on_itself(view, exposure), rough), bool(settled)

    def _render(self, view: View, placement: Placement) -> View:
        pose = placement.map_from_reference(self._map.poses)
        return self._map.render(view.camera, pose, placement.keyframe)
