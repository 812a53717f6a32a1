"""When the mapper flattens the map."""

from splat_slam_ros.map.activity import are_active
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.planes.flattening import flatten, flatten_map, rows_around
from splat_slam_ros.settings.config import Config

_KEYFRAMES_BETWEEN = 4


class Flattener:
    def __init__(self, active_map: ActiveMap, config: Config) -> None:
        self._active_map = active_map
        self._is_on = config.mapping.structure != "none" and config.map.representation == "splats"
        self._manhattan = config.mapping.structure == "manhattan"
        self._has_grown = False

    def step(self, keyframe: int) -> None:
        """For each new keyframe."""
        atlas, self._has_grown = self._active_map.atlas, self._is_on
        if self._is_on and keyframe % _KEYFRAMES_BETWEEN == 0:
            rows = rows_around(atlas, keyframe)
            active = are_active(atlas.splats, rows, self._active_map.activity.keyframes(keyframe))
            flatten(atlas, rows[active], manhattan=self._manhattan)

    def finish(self) -> None:
        if self._has_grown:
            for _ in flatten_map(self._active_map.atlas, manhattan=self._manhattan):
                self._has_grown = False
