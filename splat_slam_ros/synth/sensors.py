"""What a structured-light RGB-D camera makes of an exact view."""

import cv2
import numpy as np
from numpy.random import Generator

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.synth.world import View

NEAREST, FARTHEST = 0.35, 8.0
# A Kinect: focal length 580 px, baseline 75 mm, disparity in eighths of a pixel.
_STEPS_AT_ONE_METRE = 580 * 0.075 * 8
_DISPARITY_NOISE = 0.4  # steps
_GRAZING_COSINE = 0.13
_EDGE_JUMP = 0.08  # share of the depth
_COLOR_NOISE = 1.5


class SensorNoise:
    """Each frame takes a random window of noise images that are made once."""

    def __init__(self, camera: Camera, rng: Generator) -> None:
        self._camera = camera
        shape = (2 * camera.height + 1, camera.width)
        blotches = cv2.GaussianBlur(
            rng.standard_normal(shape, np.float32), (0, 0), max(0.5, camera.fx / 260)
        )
        self._blotches = blotches / blotches.std()
        self._grain = np.rint(rng.normal(0, _COLOR_NOISE, (*shape, 3))).astype(np.int8)
        self._ray_lengths = np.linalg.norm(pixel_rays(camera), axis=2)

    def color(self, view: View, rng: Generator) -> Array:
        return cv2.add(view.color, self._window(self._grain, rng), dtype=cv2.CV_8U)

    def depth(self, view: View, rng: Generator) -> Array:
        exact = np.maximum(view.depth, np.float32(1e-3))
        steps = _STEPS_AT_ONE_METRE / exact + _DISPARITY_NOISE * self._window(self._blotches, rng)
        ragged = np.maximum(1 + 0.25 * self._window(self._blotches, rng), 0.4)
        valid = view.plane_distance > _GRAZING_COSINE * ragged * exact * self._ray_lengths
        valid &= (exact > NEAREST) & (exact < FARTHEST)
        # The projector stands beside the camera, so its shadow falls on one side of an edge.
        shadow = np.ones((3, max(2, round(self._camera.fx / 100))), np.uint8)
        nearest = cv2.erode(exact, shadow, anchor=(shadow.shape[1] // 4, 1))
        valid &= exact - nearest < _EDGE_JUMP * ragged * exact
        return _STEPS_AT_ONE_METRE / np.maximum(np.rint(steps), 1) * valid

    def _window(self, image: Array, rng: Generator) -> Array:
        size = self._camera.height * self._camera.width
        pixels = image.reshape(-1, *image.shape[2:])
        start = rng.integers(len(pixels) - size)
        return pixels[start : start + size].reshape(self._camera.height, *image.shape[1:])
