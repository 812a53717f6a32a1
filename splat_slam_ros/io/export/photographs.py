"""The keyframes' images as an ideal pinhole camera would have taken them."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.lens import source_pixels
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.io.rolling_shutter import skewed_pixels
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.frame_codec import decode_camera
from splat_slam_ros.map.trajectories import main_keyframes
from splat_slam_ros.sensors.rgbd.views import SHORTEST_READOUT

# A point counts as seen if it is within this share of its distance from the drawn surface.
_OCCLUSION = 0.04


@dataclass(frozen=True, eq=False)
class Viewpoint:
    camera: Camera  # without distortion
    map_from_camera: Pose

    def project(self, points: Array) -> tuple[Array, Array]:
        """(N, 2) pixels and (N,) depths of points in the map."""
        local = se3.transform_points(se3.inverse(self.map_from_camera), points)
        camera, depths = self.camera, local[:, 2]
        rays = local[:, :2] / np.maximum(depths, 1e-6)[:, None]
        return rays * (camera.fx, camera.fy) + (camera.cx, camera.cy), depths

    def contains(self, pixels: Array) -> Array:
        limits = (self.camera.width - 1, self.camera.height - 1)
        return np.asarray(((pixels >= 0) & (pixels <= limits)).all(axis=1))


@dataclass(frozen=True, eq=False)
class Photograph(Viewpoint):
    color: Array  # (H, W, 3) uint8 RGB
    drawn_color: Array  # (H, W, 3) float32: the splats' colour, in the map's exposure
    drawn_depth: Array  # (H, W) float32; 0 where there are none

    def shows(self, pixels: Array, depths: Array, slack: float = 0.0) -> Array:
        """Whether each projected point is in the image, and on the surface that it sees."""
        shown = self.contains(pixels) & (depths > 0)
        columns, rows = np.rint(pixels[shown]).astype(np.intp).T
        gaps = np.abs(depths[shown] - self.drawn_depth[rows, columns])
        shown[shown] = gaps < _OCCLUSION * depths[shown] + slack
        return shown


def photographed_keyframes(atlas: Atlas) -> list[int]:
    keyframes = [keyframe for keyframe in main_keyframes(atlas) if keyframe in atlas.images]
    if not keyframes:
        raise InputError("The map is empty; map a recording in which frames are tracked.")
    return keyframes


def viewpoint(atlas: Atlas, keyframe: int) -> Viewpoint:
    """A photograph's, at no cost for its images."""
    camera = decode_camera(atlas.images.encoded(keyframe))
    return Viewpoint(_filled_pinhole(camera), atlas.poses[keyframe])


def photograph(renderer: MapRenderer, keyframe: int) -> Photograph:
    """Without the lens's distortion and a rolling shutter's skew."""
    frame, poses = renderer.atlas.images[keyframe], renderer.atlas.poses
    pinhole, velocity = _filled_pinhole(frame.camera), poses.nodes[keyframe].velocity
    drawn = renderer.render_pinhole(pinhole, poses[keyframe])
    depth = np.where(drawn.opacity > 0.5, drawn.depth, np.float32(0))
    sources = source_pixels(pinhole, frame.camera) if frame.camera.distortion else None
    if velocity is not None and abs(poses.readout) > SHORTEST_READOUT:
        # One depth for the whole image, since straightening must not tear it at every edge.
        usual = np.full_like(depth, np.median(depth[depth > 0]) if depth.any() else 0)
        skewed = skewed_pixels(pinhole, usual, -poses.readout * velocity)
        sources = skewed if sources is None else _remap(sources, skewed, cv2.INTER_LINEAR)
    color = frame.color if sources is None else _remap(frame.color, sources, cv2.INTER_CUBIC)
    drawn_color = drawn.color / np.maximum(drawn.opacity, 0.5)[..., None]
    return Photograph(pinhole, poses[keyframe], color, drawn_color, depth)


def sharpness(color: Array) -> float:
    """Fine detail as a share of coarse, along the axis that has less. Exposure does not count."""
    grey = cv2.cvtColor(color, cv2.COLOR_RGB2GRAY).astype(np.float32)
    # The finest scale is left out, since noise fills it.
    fine, coarse = (cv2.GaussianBlur(grey, (0, 0), sigma) for sigma in (0.8, 3.0))
    return min(
        float(np.diff(fine, 2, axis).std() / (np.diff(coarse, 1, axis).std() + 1e-3))
        for axis in (0, 1)
    )


@lru_cache(maxsize=4)
def _filled_pinhole(camera: Camera) -> Camera:
    """The widest one of the same size that has no empty border."""
    if not camera.distortion:
        return camera
    size = (camera.width, camera.height)
    matrix, _ = cv2.getOptimalNewCameraMatrix(camera.matrix, np.array(camera.distortion), size, 0)
    return Camera(*size, matrix[0, 0], matrix[1, 1], matrix[0, 2], matrix[1, 2])


def _remap(image: Array, sources: Array, method: int) -> Array:
    return cv2.remap(image, sources, None, method, borderMode=cv2.BORDER_REPLICATE)
