"""A floor with boxes and wedges on it, traced exactly and in a millisecond."""

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame, Scan
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.sensors.view import View

CAMERA = Camera(160, 120, 131.0, 131.0, 79.5, 59.5)


def box(x, y, z):
    """A solid is a list of planes (a, b, c, d), inside which ax + by + cz <= d."""
    spans = zip(np.eye(3), (x, y, z), strict=True)
    return np.array([row for axis, (low, high) in spans for row in ([*-axis, -low], [*axis, high])])


def wedge(x, y, height):
    """Rises along x."""
    slope = height / (x[1] - x[0])
    return np.vstack([box(x, y, (0, height)), [-slope, 0, 1, -slope * x[0]]])


FLOOR = box((-50, 50), (-50, 50), (-1, 0))


def wall(x):
    return box((x, x + 0.2), (-20, 20), (0, 3))


def camera_at(x=0.0, y=0.0, z=0.4, yaw=0.0, pitch=0.0, roll=0.0):
    """Angles are in degrees, and a positive pitch looks down."""
    turns = [se3.exp(np.radians([0, 0, 0, *row])) for row in np.diag([roll, pitch, yaw])]
    position = se3.make_pose(np.eye(3), np.array([x, y, z]))
    return position @ turns[2] @ turns[1] @ turns[0] @ se3.BODY_FROM_OPTICAL


def trace(solids, origin, directions):
    nearest = np.full(len(directions), np.inf)
    for planes in solids:
        speed, room = planes[:, :3] @ directions.T, planes[:, 3:] - planes[:, :3] @ origin[:, None]
        times = room / np.where(speed == 0, 1e-12, speed)
        enters = np.where(speed < 0, times, -np.inf).max(axis=0)
        leaves = np.where(speed >= 0, times, np.inf).min(axis=0)
        nearest = np.where((enters > 0) & (enters < leaves), np.minimum(nearest, enters), nearest)
    return nearest


def look(solids, pose, camera=CAMERA, reach=8.0):
    """A frame with a Kinect's depth noise, and its pose."""
    depth = trace(solids, pose[:3, 3], pixel_rays(camera).reshape(-1, 3) @ pose[:3, :3].T)
    depth = np.where(depth < reach, depth, 0).reshape(camera.height, camera.width)
    rng = np.random.default_rng(int(np.abs(pose).sum() * 1000))
    depth += rng.normal(0, 0.0015, depth.shape) * depth**2
    return Frame(0, np.full((*depth.shape, 3), 128, np.uint8), depth, camera), pose


def paint(points):
    """Grey levels of a cloudy pattern that is fixed in the world."""
    waves = np.random.default_rng(0).normal(0, 14, (24, 3))
    return 128 + 12 * np.sin(points @ waves.T + np.arange(24)).sum(axis=-1)


def photograph(solids, pose, noise=0.0015):
    """Like `look`, with a pattern on everything. Also gives each pixel's point in the world."""
    rays = pixel_rays(CAMERA) @ pose[:3, :3].T
    depth = trace(solids, pose[:3, 3], rays.reshape(-1, 3)).reshape(rays.shape[:2]).clip(0, 50)
    points = pose[:3, 3] + rays * depth[..., None]
    rng = np.random.default_rng(int(np.abs(pose).sum() * 1000))
    blotches = cv2.resize(rng.normal(size=(30, 40)), depth.shape[::-1], None, 0, 0, cv2.INTER_CUBIC)
    return paint(points), (depth + noise * blotches * depth**2) * (depth < 10), points


def frame_of(grey, depth):
    grain = np.random.default_rng(int(grey.sum())).normal(0, 1, (*grey.shape, 3))
    return Frame(0, (grey[..., None] + grain).clip(0, 255).astype(np.uint8), depth, CAMERA)


def sweep(solids, pose):
    """A frame with no depth image, and the scan of a 32-beam LiDAR 0.2 m above the camera."""
    camera_from_lidar = se3.inverse(se3.BODY_FROM_OPTICAL) @ se3.exp(np.eye(6)[2] * 0.2)
    lidar = pose @ camera_from_lidar
    up, around = np.meshgrid(np.radians(np.linspace(-25, 10, 32)), np.radians(np.r_[0:360:0.4]))
    rays = np.stack([np.cos(around), np.sin(around), np.tan(up)], axis=-1).reshape(-1, 3)
    reach = trace(solids, lidar[:3, 3], rays @ lidar[:3, :3].T)
    points = (rays[reach < 60] * reach[reach < 60, None]).astype(np.float32)
    blank, _ = look([], pose)
    return Frame(0, blank.color, blank.depth, CAMERA, scan=Scan(points, camera_from_lidar)), pose


def view_of(frame):
    return View(frame.camera, frame.color, frame.depth, np.ones(frame.depth.shape, bool))
