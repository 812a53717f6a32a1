"""A coloured mesh, by TSDF fusion of the depth that the map renders, as in 2DGS-SLAM."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.atomic import replacing
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.io.export.splat_files import splat_sample, to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.trajectories import main_keyframes
from splat_slam_ros.render.layout import POSITION
from splat_slam_ros.sensors.lidar import cloud

_CAMERA_VOXEL = 0.01
_DEFAULT_VERTICES = 4e6
_MOST_VERTICES = 6e7
_TRUNCATION_VOXELS = 4.0
_BLOCK_VOXELS = 8
_MARGIN_VOXELS = 2.0  # blocks this near to a view's surface take part in its fusion
_LEAST_OPACITY = 0.5
# Where the mean and the median depth differ by more than this share, a pixel mixes two surfaces.
_MOST_DISAGREEMENT = 0.02


def lidar_voxel(atlas: Atlas) -> float | None:
    """The size at which the map's scans were registered; None if it was made without a LiDAR."""
    first = next((key for key in atlas.poses.nodes if key in atlas.images), None)
    scan = None if first is None else atlas.images[first].scan
    if scan is None or not len(scan.points):
        return None
    return cloud.voxel_size(cloud.reach(scan.points))


def choose_voxel(
    renderer: MapRenderer, wanted: float | None = None, vertices: float = _DEFAULT_VERTICES
) -> float:
    """By default as fine as the sensor, unless the mesh would pass that many vertices."""
    lidar = lidar_voxel(renderer.atlas)
    finest = round(lidar / 6, 2) if lidar else _CAMERA_VOXEL
    cell = 0.25
    points = splat_sample(renderer.atlas, 500_000)[:, POSITION]
    area = len(np.unique(np.floor(points / cell), axis=0)) * cell**2
    if wanted is None:
        return max(finest, round((area / vertices) ** 0.5, 3))
    least = max(round(finest / 3, 3) if lidar else 0.001, round((area / _MOST_VERTICES) ** 0.5, 3))
    if not least <= wanted <= 10:
        raise InputError(f"--voxel is {wanted:g}; for this map give {least:g} to 10, in metres.")
    return wanted


def fuse_mesh(
    renderer: MapRenderer, voxel: float, on_view: Callable[[int], None] = lambda done: None
) -> Any:
    """An Open3D (legacy) TriangleMesh, from the poses of the main piece's keyframes."""
    import open3d as o3d

    kinds = (o3d.core.float32, o3d.core.uint16, o3d.core.uint16)
    names = ("tsdf", "weight", "color")
    grid = o3d.t.geometry.VoxelBlockGrid(names, kinds, (1, 1, 3), voxel, _BLOCK_VOXELS)
    poses = renderer.atlas.poses
    for done, keyframe in enumerate(main_keyframes(renderer.atlas), 1):
        camera = replace(renderer.camera_at(poses.nodes[keyframe].stamp_ns), distortion=())
        color, depth = _surface_view(renderer, camera, poses[keyframe])
        if depth.any():
            _integrate(grid, voxel, color, depth, camera, poses[keyframe])
        on_view(done)
    mesh = grid.extract_triangle_mesh(0.5).to_legacy() if grid.hashmap().size() else None
    del grid  # a traceback must not keep it: Open3D fails a process that ends with it in use
    if mesh is None or not mesh.has_triangles():
        raise InputError(
            "The map has no surface at this voxel size; map more, or give `mesh` another --voxel."
        )
    return mesh


def write_mesh(mesh: Any, path: Path) -> None:
    from plyfile import PlyData, PlyElement

    columns = [*np.asarray(mesh.vertices, "f4").T, *np.asarray(mesh.vertex_normals, "f4").T]
    columns += [*to_bytes(np.asarray(mesh.vertex_colors)).T]
    names = "x,y,z,nx,ny,nz,red,green,blue"
    vertices = np.rec.fromarrays(columns, formats=["<f4"] * 6 + ["u1"] * 3, names=names)
    faces = np.empty(len(mesh.triangles), [("corners", "u1"), ("vertices", "<i4", 3)])
    faces["corners"], faces["vertices"] = 3, np.asarray(mesh.triangles)
    # Open3D's writer does not report a full disk, and plyfile writes lists one row at a time.
    header = PlyData([PlyElement.describe(vertices, "vertex")], byte_order="<").header.replace(
        "end_header",
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n",
    )
    with replacing(path) as draft:
        draft.write_bytes(header.encode() + vertices.tobytes() + faces.tobytes())


def _surface_view(renderer: MapRenderer, camera: Camera, pose: Pose) -> tuple[Array, Array]:
    drawn = renderer.render_pinhole(camera, pose, detail=True)
    single = np.abs(drawn.depth - drawn.median_depth) < _MOST_DISAGREEMENT * drawn.depth
    depth = np.where(single & (drawn.opacity > _LEAST_OPACITY), drawn.depth, np.float32(0))
    return to_bytes(drawn.color / np.maximum(drawn.opacity, _LEAST_OPACITY)[..., None]), depth


def _integrate(
    grid: Any, voxel: float, color: Array, depth: Array, camera: Camera, pose: Pose
) -> None:
    import open3d as o3d

    # It takes colour as bytes only beside depth as 16 bits; a sixteenth of a voxel is enough.
    units_per_metre = min(16 / voxel, 65535 / float(depth.max()))
    units = np.rint(depth * units_per_metre).astype(np.uint16)
    # It rounds projections down, so its pixels' centres are at halves.
    matrix = o3d.core.Tensor(replace(camera, cx=camera.cx + 0.5, cy=camera.cy + 0.5).matrix)
    blocks = grid.compute_unique_block_coordinates(
        o3d.t.geometry.PointCloud(_spread_points(camera, depth, pose, voxel)), _MARGIN_VOXELS
    )
    images = map(o3d.t.geometry.Image, (units, color))
    placing = (matrix, o3d.core.Tensor(se3.inverse(pose)), units_per_metre, np.inf)
    grid.integrate(blocks, *images, *placing, _TRUNCATION_VOXELS)


def _spread_points(camera: Camera, depth: Array, pose: Pose, voxel: float) -> Array:
    """One point of the surface in each half block.

    Left to itself Open3D makes blocks for every fourth pixel, which leaves holes in fine meshes
    and in surfaces seen aslant.
    """
    points = se3.transform_points(pose, (pixel_rays(camera) * depth[..., None])[depth > 0])
    x, y, z = np.floor(points / (voxel * _BLOCK_VOXELS / 2)).astype(np.int64).T
    keys = (x << 42) + (y << 21) + z
    changes = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))  # spares the sort most pixels
    return points[changes[np.unique(keys[changes], return_index=True)[1]]]
