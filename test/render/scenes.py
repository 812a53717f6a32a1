"""Small sets of splats for the rasterizer's checks. Nothing here needs torch."""

from dataclasses import dataclass, field, replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.render.layout import PARAMETERS, ROW
from splat_slam_ros.render.options import EXACT, DrawOptions
from splat_slam_ros.render.rasterizer import Rendering, Target

# No multiple of a tile or of a vector, with an off-centre principal point and unequal focals.
CAMERA = Camera(45, 35, 40.0, 44.0, 17.0, 21.0)
POSE = se3.exp(np.array([0.4, -0.3, 0.2, 0.5, -0.9, 0.3]))
# Without cut-offs the picture is a smooth function of the splats.
SMOOTH = DrawOptions(min_alpha=1e-6, min_transmittance=0.0)
IMAGES = ("color", "depth", "normal", "opacity", "median_depth", "distortion")


@dataclass(frozen=True, eq=False)
class Scene:
    params: np.ndarray  # (N, ROW)
    camera: Camera = CAMERA
    pose: np.ndarray = field(default_factory=POSE.copy)
    options: DrawOptions = EXACT

    @property
    def rows(self):
        return np.arange(len(self.params), dtype=np.int32)

    def moved(self, twist):
        return replace(self, pose=self.pose @ se3.exp(twist))

    def pool(self, renderer):
        pool = renderer.allocate(self.params.shape)
        pool[:] = self.params
        return pool

    def render(self, renderer, detail=True):
        view = (self.pool(renderer), self.rows, self.camera, self.pose)
        return renderer.render(*view, detail=detail, options=self.options)

    def backward(self, renderer, gradients):
        view = (self.pool(renderer), self.rows, self.camera, self.pose)
        return renderer.backward(*view, gradients, options=self.options)

    def step(self, renderer, target, weights, optimizer=None):
        """The result, and the rows and moments after one step from rest at the scene's pose."""
        pool, moments = self.pool(renderer), renderer.allocate((len(self.params), 2 * ROW))
        target = replace(target, map_from_camera=self.pose)
        result = renderer.step(
            pool, self.rows, target, weights, optimizer, moments, options=self.options
        )
        return result, pool, moments


def splat(centre, turn=(0, 0, 0), scales=(0.2, 0.2), opacity=0.8, color=(0.9, 0.5, 0.2), pose=POSE):
    """A row, from a centre and a rotation vector in the frame of the camera at `pose`."""
    placed = pose @ se3.make_pose(se3.exp(np.r_[0.0, 0, 0, turn])[:3, :3], centre)
    quaternion = se3.quaternion_from_rotation(placed[:3, :3])
    logit = np.log(opacity / (1 - opacity))
    values = np.r_[placed[:3, 3], quaternion, np.log(scales), logit, color]
    return np.pad(values, (0, ROW - PARAMETERS)).astype(np.float32)


def scene_of(*rows, **rest):
    return Scene(np.array(rows, np.float32).reshape(-1, ROW), **rest)


def random_scene(seed, count=60, camera=CAMERA, largest=0.3):
    """Splats of every tilt, from far under a pixel wide, some out of view or behind the camera."""
    random = np.random.default_rng(seed)
    depth = random.permutation(np.linspace(-0.3, 4.0, count))
    pixels = random.uniform(-0.2, 1.2, (count, 2)) * (camera.width, camera.height)
    across = (pixels - (camera.cx, camera.cy)) / (camera.fx, camera.fy)
    centres = np.c_[across, np.ones(count)] * depth[:, None]
    columns = [
        se3.transform_points(POSE, centres),
        random.normal(size=(count, 4)),
        random.uniform(np.log(largest / 60), np.log(largest), (count, 2)),
        random.uniform(-3, 6, (count, 1)),
        random.uniform(0, 1, (count, 3)),
        np.zeros((count, ROW - PARAMETERS)),
    ]
    return Scene(np.hstack(columns).astype(np.float32), camera)


def smooth_scene(seed=0):
    """Wide splats just before a wall, so that no small change crosses a threshold or the order."""
    random = np.random.default_rng(seed)
    rows = [
        splat(
            (*random.uniform(-0.5, 0.5, 2), depth),
            random.uniform(-0.25, 0.25, 3),
            random.uniform(0.15, 0.35, 2),
            random.uniform(0.3, 0.8),
            random.uniform(0.1, 0.9, 3),
        )
        for depth in (1.8, 1.9, 2.0)
    ]
    wall = splat((0.1, -0.1, 2.1), (0.05, -0.1, 0.0), (3.0, 2.5), 0.95, (0.3, 0.4, 0.6))
    return scene_of(*rows, wall, options=SMOOTH)


def random_gradients(seed, camera, names=IMAGES, detail=True):
    """Gradients for the images in `names`, and zeros for the others."""
    random = np.random.default_rng(seed)
    images = {}
    for name in IMAGES if detail else IMAGES[:4]:
        shape = (camera.height, camera.width, 3)[: 3 if name in ("color", "normal") else 2]
        images[name] = random.normal(0.5, 1.0, shape).astype(np.float32) * (name in names)
    return Rendering(contribution=np.zeros(0, np.float32), **images)


def random_target(seed, camera=CAMERA):
    """With holes in its depth, normals and valid pixels, and an exposure."""
    random = np.random.default_rng(seed)
    size = (camera.height, camera.width)
    normal = random.normal(size=(*size, 3))
    normal *= (random.random((*size, 1)) < 0.8) / np.linalg.norm(normal, axis=2, keepdims=True)
    depth = random.uniform(0.5, 2.5, size) * (random.random(size) < 0.8)
    color = random.integers(0, 256, (*size, 3), dtype=np.uint8)
    valid = random.random(size) < 0.9
    return Target(
        camera, POSE, color, depth.astype(np.float32), valid, 1.1, -0.03, normal.astype(np.float32)
    )
