"""A camera with a spinning LiDAR above it, mounted as on KITTI's car."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame, Scan
from splat_slam_ros.core.pinhole import project
from splat_slam_ros.synth.recording import GeneratedRecording
from splat_slam_ros.synth.world import World

STREET_CAMERA = Camera(960, 288, 560.0, 560.0, 479.5, 135.5)
LIDAR_HERTZ = 10
CAMERA_FROM_LIDAR = se3.make_pose(se3.BODY_FROM_OPTICAL[:3, :3].T, np.array([0.0, -0.08, -0.27]))

_BEAMS, _COLUMNS = 64, 900
_ELEVATIONS = (-24.0, 4.0)
_RANGE, _RANGE_NOISE = 80.0, 0.02


class LidarRecording(GeneratedRecording):
    hertz = LIDAR_HERTZ

    def __init__(self, world: World, camera: Camera, poses: Array, seed: int, clean: bool) -> None:
        super().__init__(world, camera, poses, seed, clean)
        # The sweep starts and ends behind the car, and looks ahead at the frame's stamp.
        turn = np.repeat(np.arange(_COLUMNS) / _COLUMNS - 0.5, _BEAMS)
        up, left = (
            np.tile(np.radians(np.linspace(*_ELEVATIONS, _BEAMS)), _COLUMNS),
            -2 * np.pi * turn,
        )
        self._rays = np.c_[np.cos(up) * np.cos(left), np.cos(up) * np.sin(left), np.sin(up)]
        self._times = (turn / LIDAR_HERTZ).astype(np.float32)

    def frame_at(self, world_from_camera: Pose, index: int) -> Frame:
        scan = self.scan_at(world_from_camera, index)
        points = se3.transform_points(CAMERA_FROM_LIDAR, scan.points)
        pixels, inside = project(self.camera, points)
        depths = points[inside, 2]
        far_first = np.argsort(-depths)
        x, y = np.rint(pixels[inside][far_first]).astype(int).T
        depth = np.zeros((self.camera.height, self.camera.width), np.float32)
        depth[y, x] = depths[far_first]
        view = self.world.view(self.camera, world_from_camera)
        rng = np.random.default_rng([self._seed, index, 1])
        color = view.color if self._noise is None else self._noise.color(view, rng)
        return Frame(self.stamp_ns(index), color, depth, self.camera, scan=scan)

    def scan_at(self, world_from_camera: Pose, index: int, velocity: Array | None = None) -> Scan:
        """An instant's scan, as KITTI's are; or, given the camera's twist a second, a raw sweep."""
        world_from_lidar = world_from_camera @ CAMERA_FROM_LIDAR
        if velocity is None:
            origins, rays = world_from_lidar[:3, 3], self._rays @ world_from_lidar[:3, :3].T
        else:
            moved = np.array([se3.exp(velocity * time) for time in self._times[::_BEAMS]])
            poses = np.repeat(world_from_camera @ moved @ CAMERA_FROM_LIDAR, _BEAMS, axis=0)
            origins, rays = poses[:, :3, 3], np.einsum("nij,nj->ni", poses[:, :3, :3], self._rays)
        ranges = self.world.tracer.ranges(origins, rays)
        if not self.clean:
            ranges += np.random.default_rng([self._seed, index, 2]).normal(
                0, _RANGE_NOISE, len(rays)
            )
        hit = ranges < _RANGE
        points = (self._rays[hit] * ranges[hit, None]).astype(np.float32)
        return Scan(points, CAMERA_FROM_LIDAR, None if velocity is None else self._times[hit])
