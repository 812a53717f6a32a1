"""`splat-slam export`"""

from pathlib import Path
from typing import Annotated

import typer

from splat_slam_ros.cli.options import ForceOption, MapArgument, SetOption
from splat_slam_ros.core.errors import InputError


def command(
    directory: MapArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help=".ply, .splat, .pcd, or .yaml for a Nav2 grid.")
    ],
    overrides: SetOption = None,
    force: ForceOption = False,
) -> None:
    """Write a map as splats, a point cloud or a Nav2 grid."""
    from splat_slam_ros.core.atomic import replacing
    from splat_slam_ros.core.output_folders import reporting_write_errors
    from splat_slam_ros.core.text_files import user_path
    from splat_slam_ros.io.export import splat_files
    from splat_slam_ros.map.session.storage import load_session
    from splat_slam_ros.settings.loader import load_config

    writers = {
        ".ply": splat_files.write_ply,
        ".splat": splat_files.write_splat,
        ".pcd": splat_files.write_pcd,
    }
    path = user_path(file)
    kind = path.suffix.lower()
    if kind not in (*writers, ".yaml", ".yml"):
        raise InputError(f"Cannot export to {path.name}; end it in .ply, .splat, .pcd or .yaml.")
    session = load_session(directory)
    config = load_config(overrides=overrides, base=session.config)
    with reporting_write_errors(path):
        for written in [path] if kind in writers else [path, path.with_suffix(".pgm")]:
            if written.exists() and not force:
                raise InputError(f"{written} exists; choose another name, or add --force.")
        path.parent.mkdir(parents=True, exist_ok=True)
        if kind in writers:
            with replacing(path) as draft:
                count = writers[kind](session.atlas, draft)
            print(f"Wrote {count:,} {'points' if kind == '.pcd' else 'splats'} to {path}")
        else:
            from splat_slam_ros.io.export.map_server import write_map_server
            from splat_slam_ros.navigation.grid_builder import occupancy_grid

            write_map_server(occupancy_grid(session.atlas, config), path)
            print(f"Wrote the grid to {path} and {path.with_suffix('.pgm').name}")
