"""A generated recording, whose frames are made when they are asked for."""

from collections.abc import Iterator

import numpy as np

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.synth.sensors import SensorNoise
from splat_slam_ros.synth.world import World

RGBD_CAMERA = Camera(640, 480, 525.0, 525.0, 319.5, 239.5)
RGBD_HERTZ = 30


class GeneratedRecording:
    """Frame `i` depends only on the seed and `i`, so frames can be taken in any order."""

    hertz = RGBD_HERTZ
    first_stamp_ns = 1_000_000_000  # ROS reads a stamp of zero as "the latest"

    def __init__(self, world: World, camera: Camera, poses: Array, seed: int, clean: bool) -> None:
        self.world = world
        self.camera = camera
        self.poses = poses  # (N, 4, 4) world_from_camera, exact; z is up and the floor at 0
        self._seed = seed
        self._noise = None if clean else SensorNoise(camera, np.random.default_rng(seed))

    @property
    def clean(self) -> bool:
        return self._noise is None

    def __len__(self) -> int:
        return len(self.poses)

    def __iter__(self) -> Iterator[Frame]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Frame:
        return self.frame_at(self.poses[index], range(len(self))[index])

    def stamp_ns(self, index: int) -> int:
        """Whole microseconds, as the text files hold them."""
        return self.first_stamp_ns + 1000 * round(index * 1_000_000 / self.hertz)

    def frame_at(self, world_from_camera: Pose, index: int) -> Frame:
        """What the camera would see from any pose at the time of frame `index`."""
        view = self.world.view(self.camera, world_from_camera, index / self.hertz)
        color, depth = view.color, view.depth
        if self._noise is not None:
            rng = np.random.default_rng([self._seed, index, 1])
            color, depth = self._noise.color(view, rng), self._noise.depth(view, rng)
        return Frame(self.stamp_ns(index), color, depth, self.camera)
