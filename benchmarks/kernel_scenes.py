"""Splats for the kernel benchmarks, laid out as a map of a room has them."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.render import layout

FULL_SIZE = Camera(640, 480, 525.0, 525.0, 319.5, 239.5)
SIGMA_IN_SPACINGS = 0.6  # neighbours overlap enough to make a solid surface


@dataclass(frozen=True, eq=False)
class Wall:
    """A wavy surface 2 m away that fills the view. More splats make it finer, not thicker."""

    camera: Camera
    params: np.ndarray

    @classmethod
    def of(cls, count, width):
        random = np.random.default_rng(0)
        camera = FULL_SIZE.resized(width, width * 3 // 4)
        columns = round(np.sqrt(count * 4 / 3))
        cells = np.stack(np.divmod(np.arange(count), columns)[::-1], axis=1)
        spacing = FULL_SIZE.width / FULL_SIZE.fx / columns
        x, y = ((cells + random.uniform(0.2, 0.8, (count, 2))) * spacing).T
        x, y = x - FULL_SIZE.cx / FULL_SIZE.fx, y - FULL_SIZE.cy / FULL_SIZE.fy
        depth = 2 + 0.2 * np.sin(5 * x) * np.cos(4 * y)

        params = np.zeros((count, layout.ROW), np.float32)
        params[:, layout.POSITION] = np.c_[x * depth, y * depth, depth]
        params[:, layout.ROTATION] = random.normal((1, 0, 0, 0), (0, 0.15, 0.15, 0.3), (count, 4))
        sizes = SIGMA_IN_SPACINGS * spacing * depth[:, None]
        params[:, layout.LOG_SCALE] = np.log(sizes) + random.normal(0, 0.2, (count, 2))
        params[:, layout.LOGIT_OPACITY] = random.normal(2, 1, count)
        params[:, layout.COLOR] = random.random((count, 3))
        return cls(camera, params)

    def copies_out_of_view(self, count):
        """The same wall beside and behind the camera, each copy 1 m further off."""
        for number, angle in enumerate(np.linspace(np.pi / 2, 3 * np.pi / 2, count)):
            pose = se3.exp(np.array([0, 0, 0, 0, angle, 0]))
            pose[:3, 3] = pose[:3, 2] * number
            params = self.params.copy()
            params[:, layout.POSITION] = se3.transform_points(pose, params[:, layout.POSITION])
            turn = se3.quaternion_from_rotation(pose[:3, :3])
            params[:, layout.ROTATION] = se3.quaternion_product(turn, params[:, layout.ROTATION])
            yield params
