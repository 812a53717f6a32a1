"""After a loop, removes the newer copy of what is now mapped twice."""

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.map.activity import are_active
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.sensors.sighting import sighted

_SOLID = 0.9
_SAME_SURFACE = 0.05  # share of the depth
_FEWEST = 200


def remove_duplicates(active_map: ActiveMap, keyframe: int, active_before: Array) -> None:
    """Removes the keyframe's own splats where those that have come back show the same surface.

    `active_before` is the mask of the keyframes that were active before the correction.
    """
    store, rows = active_map.atlas.splats, active_map.active_rows(keyframe)
    returned = rows[~are_active(store, rows, active_before)]
    own = rows[store.state["keyframe"][rows] == keyframe]
    if min(len(returned), len(own)) < _FEWEST:
        return
    drawn, camera = active_map.render(keyframe, returned), active_map.view(keyframe).camera
    places, at, depth = sighted(camera, active_map.atlas.poses[keyframe], store.params, own)
    same = np.abs(drawn.depth.take(at) - depth) < _SAME_SURFACE * depth
    store.remove(own[places[same & (drawn.opacity.take(at) > _SOLID)]])
    # So that the old splats stay active for as long as this keyframe does.
    seen = returned[drawn.contribution > 0]
    store.state["last_seen"][seen] = keyframe
    store.touch(seen)
