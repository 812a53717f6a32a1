"""A mesh against the true one, over what the camera saw."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from splat_slam_ros.core import pinhole, se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError

_SAMPLES = 200_000
_MOST_VIEWS = 200
_DEPTH_VIEW_WIDTH = 160
# A ray that ends within this distance of a sample has reached it.
_CONTACT = 1e-3


@dataclass(frozen=True, eq=False)
class Sightings:
    """Where the camera truly was, and how far it sees."""

    camera: Camera
    poses: Array  # (N, 4, 4), in the true mesh's frame
    min_depth: float
    max_depth: float


@dataclass(frozen=True)
class SurfaceError:
    threshold_m: float
    precision: float  # percent of the mesh that is near the true surface
    recall: float  # percent of the seen true surface that is near the mesh
    f1: float
    depth_l1_m: float | None  # None where the two meshes share no pixel


class Surface:
    def __init__(self, vertices: Array, triangles: Array) -> None:
        import open3d as o3d

        self._vertices, self._triangles = vertices.astype(np.float32), triangles.astype(np.uint32)
        self._scene = o3d.t.geometry.RaycastingScene()
        self._scene.add_triangles(self._vertices, self._triangles)

    @classmethod
    def read(cls, path: Path) -> "Surface":
        import open3d as o3d

        with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
            mesh = o3d.io.read_triangle_mesh(str(path))
        vertices, triangles = np.asarray(mesh.vertices), np.asarray(mesh.triangles)
        whole = len(triangles) and triangles.min() >= 0 and triangles.max() < len(vertices)
        if not whole or not np.isfinite(vertices).all():
            raise InputError(f"{path} cannot be read as a triangle mesh; replace it.")
        return cls(vertices, triangles)

    @classmethod
    def of(cls, mesh: Any, pose: Pose) -> "Surface":
        """An Open3D mesh, moved by `pose`."""
        vertices = se3.transform_points(pose, np.asarray(mesh.vertices))
        return cls(vertices, np.asarray(mesh.triangles))

    def sample(self) -> Array:
        """Points spread evenly by area; the same on every call."""
        random, (a, b, c) = np.random.default_rng(0), self._vertices[self._triangles.T]
        areas = np.linalg.norm(np.cross(b - a, c - a), axis=1).astype(np.float64)
        chosen = random.choice(len(areas), _SAMPLES, p=areas / areas.sum())
        weights = random.dirichlet((1, 1, 1), _SAMPLES).astype(np.float32).T[..., None]
        return weights[0] * a[chosen] + weights[1] * b[chosen] + weights[2] * c[chosen]

    def distances(self, points: Array) -> Array:
        return self._scene.compute_distance(points).numpy()

    def reach(self, origin: Array, directions: Array) -> Array:
        """The multiple of each direction at which it meets the surface; infinite if never."""
        rays = np.hstack([np.broadcast_to(origin, directions.shape), directions])
        return self._scene.cast_rays(rays.astype(np.float32))["t_hit"].numpy()


def surface_error(
    mesh: Surface, truth: Surface, sightings: Sightings, threshold: float = 0.01
) -> SurfaceError:
    poses = sightings.poses[:: len(sightings.poses) // _MOST_VIEWS + 1]
    seen = _seen_points(truth, sightings, poses)
    if not len(seen):
        raise InputError("The true poses see none of the true mesh; put both in one frame.")
    precision = 100 * float(np.mean(truth.distances(mesh.sample()) < threshold))
    recall = 100 * float(np.mean(mesh.distances(seen) < threshold))
    f1 = 2 * precision * recall / (precision + recall) if precision + recall else 0.0
    return SurfaceError(threshold, precision, recall, f1, _depth_l1(mesh, truth, sightings, poses))


def _seen_points(truth: Surface, sightings: Sightings, poses: Array) -> Array:
    points = truth.sample()
    seen = np.zeros(len(points), bool)
    for pose in poses:
        rest = np.flatnonzero(~seen)
        local = se3.transform_points(se3.inverse(pose), points[rest])
        _, inside = pinhole.project(sightings.camera, local)
        rest = rest[
            inside & (local[:, 2] > sightings.min_depth) & (local[:, 2] < sightings.max_depth)
        ]
        if len(rest):
            rays = points[rest] - pose[:3, 3]
            short_by = (1 - truth.reach(pose[:3, 3], rays)) * np.linalg.norm(rays, axis=1)
            seen[rest] = short_by < _CONTACT
    return points[seen]


def _depth_l1(mesh: Surface, truth: Surface, sightings: Sightings, poses: Array) -> float | None:
    full = sightings.camera
    camera = full.resized(_DEPTH_VIEW_WIDTH, -(-full.height * _DEPTH_VIEW_WIDTH // full.width))
    total, count = 0.0, 0
    for pose in poses:
        rays = pinhole.pixel_rays(camera).reshape(-1, 3) @ pose[:3, :3].T
        found, true = mesh.reach(pose[:3, 3], rays), truth.reach(pose[:3, 3], rays)
        both = np.isfinite(found) & (true > sightings.min_depth) & (true < sightings.max_depth)
        total, count = (
            total + float(np.abs(found[both] - true[both]).sum()),
            count + int(both.sum()),
        )
    return total / count if count else None
