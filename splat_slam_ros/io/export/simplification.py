"""Makes a fused mesh small enough to share, and tidy enough to look at."""

from typing import Any

import numpy as np

from splat_slam_ros.core.arrays import Array

_SMALLEST_PART = 20  # triangles; less is a speck of noise
_WIDEST_HOLE = 12  # in the triangles' sides; wider ones may be real openings


def simplified(surface: Any, voxel: float, most_triangles: int) -> tuple[Array, Array, Array]:
    """The vertices, colours and faces of an Open3D mesh that was fused at this voxel size.

    The triangles stay even: a large one on a flat wall would fit in no keyframe's image.
    """
    simple, cell = surface, voxel
    while len(simple.triangles) > most_triangles:
        cell *= 1.03 * (len(simple.triangles) / most_triangles) ** 0.5
        simple = surface.simplify_vertex_clustering(cell)
    parts, sizes, _ = map(np.asarray, simple.cluster_connected_triangles())
    simple.remove_triangles_by_mask(sizes[parts] < min(_SMALLEST_PART, sizes.max()))
    simple.remove_unreferenced_vertices()
    points = np.hstack([simple.vertices, simple.vertex_colors])
    points, faces = with_holes_closed(points, np.array(simple.triangles), _WIDEST_HOLE * cell)
    return points[:, :3], points[:, 3:], faces


def with_holes_closed(points: Array, faces: Array, widest: float) -> tuple[Array, Array]:
    """Gives each small hole a fan of triangles. `points` are positions, and anything after them."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components

    starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    edges = csr_matrix((np.ones(len(starts)), (starts, ends)), (len(points),) * 2)
    rim = (edges - edges.T) > 0  # the edges that no other triangle runs back along
    count, loop_of = connected_components(rim, directed=False)
    starts, ends = rim.nonzero()
    loops = loop_of[starts]
    members = csr_matrix((np.ones(len(loops)), (loops, starts)), (count, len(points)))
    centres = members @ points / np.maximum(np.bincount(loops, minlength=count), 1)[:, None]
    radii = np.zeros(count)
    np.maximum.at(radii, loops, np.linalg.norm(points[starts, :3] - centres[loops, :3], axis=1))
    is_small = radii[loops] < widest / 2
    closed, hubs = np.unique(loops[is_small], return_inverse=True)
    fans = np.c_[ends[is_small], starts[is_small], len(points) + hubs]
    return np.vstack([points, centres[closed]]), np.vstack([faces, fans])
