"""Doubts that the image's top is up, when neither TF nor an IMU says how the camera stands."""

import logging

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.navigation.floor.flat_patches import Patches

_LOG = logging.getLogger(__name__)
_REMEDY = "Give the camera's mounting on TF, or an IMU, or turn the images upright."
_FEWEST_LOOKS = 3
# An upright camera sees more of floors and table tops than of ceilings. This many times the
# opposite, over this many steradians of each view, is suspect.
_CEILING_FOR_EACH_FLOOR, _LEAST_CEILING = 2.0, 0.1
_LEVEL = 0.8  # the cosine between a surface's normal and the image's up
# People and robots turn about the vertical. This many times as much about the image's rows, and
# this many radians in all, is suspect.
_NODS_FOR_EACH_TURN, _LEAST_NODDING = 3.0, 0.3


class Uprightness:
    def __init__(self) -> None:
        self._looks, self._floor, self._ceiling = 0, 0.0, 0.0
        self._turned, self._last = np.zeros(3), np.zeros(0)
        self._has_warned = False

    def note_pose(self, map_from_camera: Pose) -> None:
        if self._last.size:
            self._turned += np.abs(se3.log(se3.inverse(self._last) @ map_from_camera)[3:])
        self._last = map_from_camera

    def note_surfaces(self, patches: Patches) -> None:
        """They are in the camera's frame."""
        facing = np.abs(np.einsum("ni,ni->n", patches.normals, patches.centres))
        solid_angles = patches.areas * facing / np.linalg.norm(patches.centres, axis=1) ** 3
        self._floor += solid_angles[patches.normals[:, 1] < -_LEVEL].sum()
        self._ceiling += solid_angles[patches.normals[:, 1] > _LEVEL].sum()
        self._looks += 1
        if self._looks >= _FEWEST_LOOKS and not self._has_warned and (doubt := self._doubt()):
            self._has_warned = True
            _LOG.warning("%s %s", doubt, _REMEDY)

    def _doubt(self) -> str | None:
        nodding, *others = self._turned
        if nodding > max(_LEAST_NODDING, _NODS_FOR_EACH_TURN * np.linalg.norm(others)):
            return (
                "The map may be on its side: the camera turns as if it were rolled by 90 degrees."
            )
        if self._ceiling > max(_LEAST_CEILING * self._looks, _CEILING_FOR_EACH_FLOOR * self._floor):
            return "The map may be upside down or on its side: more ceiling than floor is seen."
        return None
