"""Each keyframe's anchors, unpacked while they are in use."""

from collections import OrderedDict

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.anchors.saved import DECODER, anchors_name
from splat_slam_ros.mapping.anchors.table import ANCHOR, decode_anchors


class Groups:
    """The packed ones are the atlas's extras. A group that is packed loses Adam's moments."""

    def __init__(self, atlas: Atlas, byte_limit: float) -> None:
        self.changed: set[int] = set()  # since they were last packed
        self._atlas, self._byte_limit = atlas, byte_limit
        self._unpacked: OrderedDict[int, Array] = OrderedDict()

    @property
    def bytes_in_memory(self) -> int:
        return sum(anchors.nbytes for anchors in self._unpacked.values())

    def __contains__(self, keyframe: int) -> bool:
        return anchors_name(keyframe) in self._atlas.extras

    def __getitem__(self, keyframe: int) -> Array:
        if keyframe not in self._unpacked:
            data = self._atlas.extras[anchors_name(keyframe)]
            self._unpacked[keyframe] = decode_anchors(data, keyframe)
        self._unpacked.move_to_end(keyframe)
        return self._unpacked[keyframe]

    def __setitem__(self, keyframe: int, anchors: Array) -> None:
        self._unpacked[keyframe] = anchors

    def trim(self) -> None:
        """Lets go of the longest unused. After `refine`, which leaves a plain map, of all."""
        if DECODER not in self._atlas.extras:
            self._unpacked.clear()
            self.changed.clear()
        excess = self.bytes_in_memory - self._byte_limit
        for keyframe in [key for key in self._unpacked if key not in self.changed]:
            if excess <= 0:
                break
            excess -= self._unpacked.pop(keyframe).nbytes

    def in_view(
        self, rows: Array, camera: Camera, map_from_camera: Pose
    ) -> tuple[dict[int, Array], Array, Array]:
        """What stands for these baked rows: each keyframe's indices, a copy of those anchors, and
        the splats that have none."""
        store = self._atlas.splats
        owners = store.state["keyframe"][rows]
        keyframes = [key for key in np.unique(owners).tolist() if key in self]
        chosen = {key: self._seen(key, camera, map_from_camera) for key in keyframes}
        parts = [self[key].take(indices) for key, indices in chosen.items()]
        anchors = np.concatenate([np.zeros(0, ANCHOR), *parts], dtype=ANCHOR)
        return chosen, anchors, store.params[rows[~np.isin(owners, keyframes)]]

    def _seen(self, keyframe: int, camera: Camera, map_from_camera: Pose) -> Array:
        anchors = self[keyframe]
        camera_from_keyframe = se3.inverse(map_from_camera) @ self._atlas.poses[keyframe]
        x, y, z = se3.transform_points(camera_from_keyframe, anchors["centre"]).T
        margin = 1.5 * camera.fx * anchors["side"]
        across = np.abs(x * camera.fx + (camera.cx - camera.width / 2) * z) - z * camera.width / 2
        down = np.abs(y * camera.fy + (camera.cy - camera.height / 2) * z) - z * camera.height / 2
        return np.flatnonzero(np.maximum(across, down) < margin)
