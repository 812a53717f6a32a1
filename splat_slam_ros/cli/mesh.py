"""`splat-slam mesh`"""

from typing import Annotated

import typer

from splat_slam_ros.cli.options import MapArgument
from splat_slam_ros.cli.progress import progress_bar


def command(
    directory: MapArgument,
    voxel: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="The resolution. Default: 0.01, or coarser as needed."),
    ] = None,
) -> None:
    """Write DIR/mesh.ply, a coloured triangle mesh."""
    from splat_slam_ros.io.export.mesh import choose_voxel, fuse_mesh, write_mesh
    from splat_slam_ros.io.map_renderer import MapRenderer
    from splat_slam_ros.map.session.storage import load_session
    from splat_slam_ros.map.trajectories import main_keyframes

    session = load_session(directory)
    renderer, path = MapRenderer(session.atlas), session.directory / "mesh.ply"
    voxel = choose_voxel(renderer, voxel)
    with progress_bar("Fusing", len(main_keyframes(session.atlas))) as update:
        mesh = fuse_mesh(renderer, voxel, update)
    write_mesh(mesh, path)
    print(f"Wrote {len(mesh.triangles):,} triangles, from {100 * voxel:g} cm voxels, to {path}")
