"""Makes room for finer splats as the camera closes in from afar."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.pinhole import project
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.render.layout import POSITION

_SAME_SURFACE = 0.1  # share of the depth


def remove_coarse_splats(active_map: ActiveMap, keyframe: int) -> None:
    """Removes those made from far away, where this keyframe has the depth to seed finer ones."""
    store, view, rows = (
        active_map.atlas.splats,
        active_map.view(keyframe),
        active_map.active_rows(keyframe),
    )
    camera_from_map = se3.inverse(active_map.atlas.poses[keyframe])
    points = se3.transform_points(camera_from_map, store.params.take(rows, axis=0)[:, POSITION])
    pixels, chosen = project(view.camera, points)
    chosen &= (
        np.linalg.norm(points, axis=1)
        < active_map.sensor(keyframe).takeover * store.state["distance"][rows]
    )
    columns, lines = np.rint(pixels[chosen]).astype(int).T
    # What the keyframe sees past goes too, but not what is hidden from it.
    shown = view.depth[lines, columns] > (1 - _SAME_SURFACE) * points[chosen, 2]
    store.remove(rows[chosen][shown])
